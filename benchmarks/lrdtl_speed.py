"""LRDTL at the size of the paper's case, against Algorithm 1 done plainly, and at ten times the steps."""

import time
from collections.abc import Iterator
from itertools import islice

import numpy as np

from benchmarks.harness import in_new_process, print_table, real_data, timed
from benchmarks.reference.dynamic_factors import plain_losses
from datamodules import TrafficData, read
from datamodules.split import Split
from zoo.models.lrdtl import LRDTL
from zoo.numerics.dynamic_factors import Problem, alternate

RANK, STEPS, PLAIN_SWEEPS = 40, 8064, 25


def problem_of(steps: int) -> Problem:
    """321 real series: PEMS08's first four weeks, and 151 of its sensors in the next four."""
    pems = read(real_data("pems/pems08_288_62_170.mat"))
    values = np.hstack([pems.values[:steps], pems.values[STEPS : STEPS + steps, :151]])
    data = TrafficData(values, pems.times[:steps], tuple(map(str, range(321))), pems.step)
    model = LRDTL(rank=RANK)
    model.prepare(Split.by_time(data, 0, 0), model.device)
    model.learn_scale(model.readings)
    return model.problem(model.readings, *model.grid[0])


def plain() -> tuple[float, float, int]:
    problem = problem_of(STEPS)
    losses, seconds = timed(lambda: list(islice(plain_losses(problem, RANK), PLAIN_SWEEPS)))
    return losses[-1], seconds, len(losses)


def ours(goal: float) -> tuple[float, float, int]:
    problem = problem_of(STEPS)
    history: list[tuple[float, float, int]] = []

    def note(loss: float) -> None:
        history.append((loss, time.perf_counter() - began, len(history) + 1))
        if loss <= goal:
            raise StopIteration

    began = time.perf_counter()
    try:
        alternate(problem, RANK, tolerance=0, on_step=note)
    except StopIteration:
        return history[-1]
    raise AssertionError("The plain version's loss was not reached.")


def to_the_same_loss() -> Iterator[dict[str, object]]:
    theirs = in_new_process(plain)
    for name, ((loss, seconds, sweeps), memory) in (("plain", theirs), ("ours", in_new_process(ours, theirs[0][0]))):
        yield {
            "version": name,
            "sweeps": sweeps,
            "loss": f"{loss:,.0f}",
            "s": seconds,
            "speed-up": theirs[0][1] / seconds,
            "GB": memory,
        }


def sweep_seconds(steps: int) -> float:
    problem = problem_of(steps)
    factors = problem.sweep(problem.sweep(problem.start(RANK)))
    return timed(lambda: problem.sweep(factors), 3)[1]


if __name__ == "__main__":
    print_table(f"321 x {STEPS}, rank {RANK}", to_the_same_loss())
    short, long = sweep_seconds(STEPS // 10), sweep_seconds(STEPS // 10 * 10)
    print_table("One sweep", [{"806 steps, s": short, "8060 steps, s": long, "ratio": long / short}])
