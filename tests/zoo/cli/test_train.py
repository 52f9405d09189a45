import json
from pathlib import Path

import pandas as pd
import pytest

from tests import public_files
from tests.support import ROOT, python

SMALL = ("train", "--config", "demo", "--model", "rpca", "--data.sensors", 6, "--data.days", 14)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_a_run_writes_its_folder_and_its_config_repeats_it(cli):
    printed = cli(*SMALL, "--out", "first", "--seed_everything", 3)
    assert "What happened" in printed
    assert "average_precision" in printed
    assert set(contents("first")) >= {
        "model.ckpt",
        "config.yaml",
        "metrics.json",
        "scores.parquet",
        "events.csv",
    }
    assert 0.5 < json.loads(Path("first/metrics.json").read_text())["roc_auc"] <= 1
    scores = pd.read_parquet("first/scores.parquet")
    assert list(scores) == ["time", "sensor", "value", "expected", "score", "flag"]
    assert pd.read_csv("first/events.csv")["readings"].sum() == scores["flag"].sum()

    cli("train", "--config", "first/config.yaml", "--out", "again")
    cli("train", "--config", "first/config.yaml", "--out", "other", "--seed_everything", 4, "--imputation", "false")
    first, again, other = (json.loads(Path(run, "metrics.json").read_text()) for run in ("first", "again", "other"))
    assert first["imputation"] == again["imputation"]
    assert "imputation" not in other
    assert pd.read_parquet("again/scores.parquet").equals(scores)
    assert not pd.read_parquet("other/scores.parquet").equals(scores)


def test_score_reproduces_the_runs_scores(cli, tmp_path):
    path = public_files.metro(tmp_path)
    cli("train", "--config", "ht_rpca_metro", "--data.path", path, "--data.test", 0.2, "--out", "run")
    cli("score", "run/model.ckpt", path, "--out", "scored")
    pd.testing.assert_frame_equal(pd.read_parquet("scored/scores.parquet"), pd.read_parquet("run/scores.parquet"))
    assert Path("scored/events.csv").read_text() == Path("run/events.csv").read_text()


@pytest.mark.slow
def test_train_py_logs_to_wandb_offline_without_an_account(tmp_path, monkeypatch):
    monkeypatch.delenv("WANDB_MODE")
    python(ROOT / "train.py", *SMALL[1:], "--out", "run", HOME=str(tmp_path))
    (log,) = Path("run/wandb").glob("offline-run-*/*.wandb")
    for logged in (b"solver/residual", b"average_precision", b"top_events", b"zoo.models.rpca.RPCA"):
        assert logged in log.read_bytes()
    assert b"imputation/blocks/model/mae" in log.read_bytes()


def test_a_predictors_run_has_its_forecast_errors(cli):
    printed = cli(*SMALL, "--model", "historical_average", "--out", "run")
    errors = json.loads(Path("run/metrics.json").read_text())["forecast"]
    assert list(errors) == ["1", "3", "6", "12"]
    for text in (printed, Path("run/report.html").read_text()):
        assert "Forecast errors" in text
        assert f"{errors['12']['persistence']['mape']:.1%}" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model.gama", "1"], "no setting `model.gama`; did you mean `gamma`?"),
        (["--trainer.max_epoch", "1"], "did you mean `max_epochs`?"),
        (["--model.gamma", "x"], "`model.gamma` cannot be x"),
        (["--model.gamma", "-1"], "error: `gamma` must be above 0"),
        (["--model", "rcpa"], "did you mean 'rpca'?"),
        (["--config", "absent.yaml"], "no config absent.yaml"),
        (["--config", "slip.yaml"], "no setting `modle`; did you mean `model`?"),
        (["--config", "broken.yaml"], "not valid YAML"),
        (["--data", "Table", "--data.path", "absent.csv"], "absent.csv does not exist"),
        (["--data.sensors", "1"], "needs two or more"),
        (["--out", "slip.yaml/run"], "cannot be written"),
    ],
)
def test_bad_input_gets_one_sentence_and_leaves_nothing(cli, arguments, message):
    Path("slip.yaml").write_text("modle:\n  class_path: zoo.models.rpca.RPCA\n")
    Path("broken.yaml").write_text("model: [a\n  b: :")
    assert message in cli(*SMALL, *arguments, fails=True)
    assert not Path("runs").exists()


def test_results_are_replaced_only_on_request_and_only_whole(cli, monkeypatch):
    cli(*SMALL, "--out", "run")
    before = contents("run")
    again = (*SMALL, "--out", "run", "--seed_everything", 1)
    assert "--overwrite" in cli(*again, fails=True)

    def disk_full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("zoo.base.detector.Detector.save", disk_full)
        assert "No space left" in cli(*again, "--overwrite", fails=True)
    assert contents("run") == before
    cli(*again, "--overwrite")
    assert contents("run")["scores.parquet"] != before["scores.parquet"]


def test_help_does_not_import_torch():
    code = "import sys, zoo.cli\ntry: zoo.cli.main(['--help'])\nexcept SystemExit: print('torch' in sys.modules)"
    printed = python("-c", code)
    assert "score" in printed
    assert printed.endswith("False\n")


def test_models_are_listed(cli):
    assert "ht_rpca" in cli("models")
