"""A run keeps its hands off its input and the user's files, and leaves nothing of an older run."""

import shutil
from pathlib import Path

import pytest

from datamodules import read
from datamodules.readers.files.results import MANIFEST
from tests.support import traffic

DETECT = ("detect", "--model", "profile")
TRAIN = ("train", "--config", "demo", "--model", "profile", "--data.sensors", 3, "--data.days", 21)


@pytest.fixture(autouse=True)
def counts(sandbox):
    Path("in").mkdir()
    traffic(3, 21).to_frame().to_csv("in/counts.csv")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.mark.parametrize("given", ["in/events.csv", "link.csv", "in"])
def test_an_input_is_never_replaced(cli, given):
    Path("in/counts.csv").rename("in/events.csv")
    Path("link.csv").symlink_to("in/events.csv")
    before = contents("in")
    assert "events.csv is" in cli(*DETECT, given, "--out", "in", "--overwrite", fails=True)
    assert contents("in") == before


def test_results_that_are_named_outright_are_read_but_not_replaced(cli):
    cli(*DETECT, "in/counts.csv", "--out", "run")
    again = (*DETECT, "run/scores.parquet", "--value", "value", "--overwrite", "--out")
    assert "is an input" in cli(*again, "run", fails=True)
    cli(*again, "other")


@pytest.mark.parametrize("manifest", [True, False])
def test_only_a_runs_own_files_are_replaced_or_removed(cli, manifest):
    cli(*TRAIN, "--out", "run")
    if not manifest:
        Path("run", MANIFEST).unlink()
    Path("run/paths.csv").write_text("mine")
    Path("run/findings.csv").write_text("mine")
    again = (*DETECT, "in", "--out", "run", "--overwrite")
    assert "findings.csv is not as a run wrote it" in cli(*again, fails=True)
    Path("run/findings.csv").unlink()
    cli(*again)
    assert Path("run/paths.csv").read_text() == "mine"
    assert not Path("run/config.yaml").exists()


@pytest.mark.parametrize("out", ["in", "in/found"])
def test_results_are_not_read_as_data(cli, out):
    for _ in range(2):
        cli(*DETECT, "in", "--out", out, "--overwrite")
    for _ in range(2):
        for path in ("in", shutil.make_archive("all", "zip", ".", "in")):
            assert read(path).notes.files == ["counts.csv"]
        Path(out, MANIFEST).unlink(missing_ok=True)


def test_a_model_scored_in_its_own_folder_stays(cli):
    cli("train", "--model", "profile", "--data", "Table", "--data.path", "in", "--out", "run")
    before = contents("run")
    for extra in (["--submission"], []):
        cli("score", "run/model.ckpt", "in", "--out", "run", "--overwrite", *extra)
    after = contents("run")
    assert set(after) == set(before)
    assert all(after[name] == before[name] for name in ("model.ckpt", "config.yaml"))


def test_a_run_is_repeated_in_place_without_losing_its_config(cli):
    cli(*TRAIN, "--out", "run")
    again, config = ("train", "--config", "run/config.yaml", "--out", "run", "--overwrite"), Path("run/config.yaml")
    cli(*again)
    assert not Path("run/config.given.yaml").exists()
    config.write_text(edited := config.read_text() + "# mine\n")
    cli(*again, "--seed_everything", 5)
    assert Path("run/config.given.yaml").read_text() == edited
    assert "seed_everything: 5" in config.read_text()


def test_a_benchmark_spares_its_input(cli):
    Path("in/counts.csv").rename("in/leaderboard.csv")
    assert "is an input" in cli("benchmark", "--data", "in/leaderboard.csv", "--out", "in", fails=True)
