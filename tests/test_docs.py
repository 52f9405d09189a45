"""The examples in the docs run as they are written."""

import re
import sys
from pathlib import Path

import pandas as pd

from tests.support import ROOT, traffic


def first_example(page):
    return re.search(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)[1]


def test_the_readmes_python(capsys):
    traffic().to_frame().to_csv("counts.csv")
    exec(first_example("README.md"), {})
    assert "severity" in capsys.readouterr().out


def test_a_model_in_one_file_outside_the_package(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("my_model.py").write_text(first_example("docs/architecture.md"))
    cli("train", "--config", "demo", "--model", "my_model.Median", "--out", "run")
    traffic(30, 28, "15min").to_frame().to_csv("counts.csv")
    cli("score", "run/model.ckpt", "counts.csv", "--import", "my_model", "--out", "scored")
    assert pd.read_parquet("scored/scores.parquet")["score"].equals(pd.read_parquet("run/scores.parquet")["score"])
