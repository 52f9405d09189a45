"""Every shipped config runs through the real command, on a small file in its dataset's layout."""

import json
from pathlib import Path

import pandas as pd
import pytest
import yaml

import zoo
from tests import public_files
from zoo.cli.configs import shipped

SMALL = {
    "Simulated": ["--data.sensors", 5, "--data.days", 14, "--data.step", "1h"],
    "SimulatedRoutes": ["--data.side", 4, "--data.days", 5],
    "SwitchingVAR": [],
}
WRITERS = {
    "ATD": public_files.atd,
    "AnoLT": public_files.anolt,
    "Dodgers": public_files.dodgers,
    "NYC": public_files.nyc,
    "MetrLA": public_files.metr_la,
    "Metro": public_files.metro,
    "PEMS": public_files.pems,
    "Seattle": public_files.seattle,
    "Table": public_files.table,
    "Trajectories": public_files.fixes,
}


@pytest.mark.parametrize("name", shipped())
def test_the_config_runs(name, cli, tmp_path):
    config = yaml.safe_load(shipped()[name].read_text())
    dataset = config["data"]["class_path"].rpartition(".")[2]
    small = ["--data.path", WRITERS[dataset](tmp_path)] if dataset in WRITERS else SMALL[dataset]
    if config["model"].get("init_args", {}).get("rank") == 40:
        small = [*small, "--model.rank", 3]
    cli("train", "--config", name, "--out", "run", "--trainer.max_steps", 2, *small)
    scores = pd.read_parquet("run/scores.parquet")
    assert len(scores) == json.loads(Path("run/metrics.json").read_text())["readings"]
    assert scores["score"].notna().all()
    assert name == "demo" or name.startswith(zoo.load("run/model.ckpt").model_name())


@pytest.mark.parametrize("model", zoo.models())
def test_every_model_has_a_config(model):
    assert any(name.startswith(f"{model}_") for name in shipped())
