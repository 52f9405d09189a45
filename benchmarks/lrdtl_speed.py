"""LRDTL on as many series as the paper has, against Algorithm 1 done plainly, and at ten times the steps."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import print_table, real_data, run_parts, timed
from benchmarks.reference.dynamic_factors import plain_alternate
from datamodules import TrafficData, read
from datamodules.split import Split
from zoo.models.lrdtl import LRDTL
from zoo.numerics.dynamic_factors import Problem, alternate

RANK, STEPS = 40, 8064
VERSIONS: dict[str, Callable[..., object]] = {
    "plain": plain_alternate,
    "plain, rescaled": partial(plain_alternate, rescale=True),
    "ours": alternate,
}


def problem_of(steps: int) -> Problem:
    """321 real series: PEMS08's first four weeks, and 151 of its sensors in the next four."""
    pems = read(real_data("pems/pems08_288_62_170.mat"))
    values = np.hstack([pems.values[:steps], pems.values[STEPS : STEPS + steps, :151]])
    data = TrafficData(values, pems.times[:steps], tuple(map(str, range(321))), pems.step)
    model = LRDTL(rank=RANK)
    model.prepare(Split.by_time(data, 0, 0), model.device)
    model.learn_scale(model.readings)
    return model.problem(model.readings, *model.grid[0])


def descent(solve: Callable[..., object], problem: Problem, rank: int) -> pd.Series:
    """The loss after each sweep, by the seconds since the start."""
    losses: dict[float, float] = {}
    began = time.perf_counter()
    solve(problem, rank, on_step=lambda loss: losses.update({time.perf_counter() - began: loss}))
    return pd.Series(losses)


def to_the_same_loss(steps: int) -> Iterator[dict[str, object]]:
    runs = {name: descent(solve, problem_of(steps), RANK) for name, solve in VERSIONS.items()}
    goals = {name: runs[name].iloc[-1] for name in ("plain", "plain, rescaled")}
    for name, losses in runs.items():
        yield {"version": name, "sweeps": len(losses), "loss": f"{losses.iloc[-1]:,.0f}", "s": losses.index[-1]} | {
            f"s to the loss of {other}": losses.index[losses <= goal].min() for other, goal in goals.items()
        }


def sweep_seconds(steps: int) -> float:
    problem = problem_of(steps)
    factors = problem.sweep(problem.sweep(problem.start(RANK)))
    return timed(lambda: problem.sweep(factors), 3)[1]


def solvers() -> None:
    print_table(f"321 x {STEPS // 2}, rank {RANK}, each to the paper's stopping rule", to_the_same_loss(STEPS // 2))


def scale() -> None:
    short, long = sweep_seconds(STEPS // 10), sweep_seconds(STEPS // 10 * 10)
    print_table("One sweep", [{"806 steps, s": short, "8060 steps, s": long, "ratio": long / short}])


if __name__ == "__main__":
    run_parts(solvers, scale)
