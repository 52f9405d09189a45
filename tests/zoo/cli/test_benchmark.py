from pathlib import Path

import pandas as pd
import pytest
import yaml

from tests.support import ROOT, traffic
from zoo.cli.configs import shipped
from zoo.leaderboard.plan import read_plan


def test_a_leaderboard_outlives_a_failure_and_resumes(cli):
    data = traffic(4, 21, incidents_per_day=2)
    rows = data.to_frame().stack().rename("flow").reset_index().assign(label=data.labels.ravel().astype(int))
    rows.to_csv("mine.csv", index=False)
    Path("plan.yaml").write_text("models:\n  context:\n  greedy: {model: pca, rank: 9}\nseeds: [0, 1]\n")
    arguments = ("benchmark", "--config", "plan.yaml", "--data", "mine.csv", "--out", "board")
    assert "greedy failed: pca compares sensors" in cli(*arguments)
    board = pd.read_csv("board/leaderboard.csv").set_index("model")
    assert list(board.index[2:]) == ["random", "greedy"]
    assert board["seeds"].tolist() == [2, 2, 2, 0]
    assert board.loc["context", "average_precision"] > 3 * board.loc["random", "average_precision"]
    assert (board[["seconds", "memory_gb"]][:3] > 0).all(axis=None)

    page = Path("board/leaderboard.md").read_text()
    cli(*arguments)
    assert Path("board/leaderboard.md").read_text() == page  # the times too, so nothing ran again


@pytest.mark.parametrize(
    ("text", "message"),
    [("modles: [pca]", "no setting 'modles'"), ("models: [pcaa]\ndatasets: [a.csv]", "did you mean 'pca'")],
)
def test_a_slip_is_found_before_anything_runs(cli, text, message):
    Path("plan.yaml").write_text(text)
    assert message in cli("benchmark", "--config", "plan.yaml", fails=True)


@pytest.mark.parametrize("name", shipped("benchmarks"))
def test_the_shipped_plans_are_sound(name):
    titles = {run.model.partition(",")[0] for run in read_plan(shipped("benchmarks")[name])}
    assert {"random", "profile", "context"} <= titles


def test_the_sweeps_command_runs_as_an_agent_would_give_it(cli):
    sweep = yaml.safe_load((ROOT / "configs/sweeps/s_dkfn.yaml").read_text())
    drawn = [f"--{name}={spec.get('min') or spec['values'][0]}" for name, spec in sweep["parameters"].items()]
    logger = "--trainer.logger={class_path: CSVLogger, init_args: {save_dir: logs}}"
    cli("train", *sweep["command"][3:-1], *drawn, "--data.sensors=3", "--data.days=3", "--trainer.max_epochs=1", logger)
    assert pd.read_csv(next(Path("logs").rglob("metrics.csv")))[sweep["metric"]["name"]].notna().any()
