"""The Gaussian-process stage against a scikit-learn loop, and a case of the challenge's size."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import torch
from threadpoolctl import threadpool_limits

from benchmarks.gpr_paper import muenster
from benchmarks.harness import fit_quietly, in_new_process, print_table, run_parts, timed
from benchmarks.reference.gaussian_process import posterior_by_loop
from datamodules import ATD, TrafficData
from datamodules.clock import WEEK
from datamodules.simulate.traffic import simulate_traffic
from zoo.evaluation.metrics import evaluate
from zoo.layout import Layout
from zoo.models.gpr import lessons, slicewise
from zoo.numerics.gaussian_process import candidates, posterior

SENSORS = 20


def against_scikit_learn() -> Iterator[dict[str, object]]:
    sample = muenster([0.05], 0, keep=SENSORS).split.data
    readings = Layout.of(sample).arrange(sample, labels=True)[0]
    prior = candidates("rational_quadratic", torch.unique(readings.clock // WEEK))
    ours, our_time = timed(lambda: slicewise.describe_with(partial(posterior, prior=prior), readings, 2), 2)
    with threadpool_limits(1):  # on matrices this small, more threads only slow it down
        theirs, their_time = timed(lambda: slicewise.describe_with(posterior_by_loop, readings, 2))
    for name, described, seconds in (("scikit-learn", theirs, their_time), ("ours", ours, our_time)):
        f1, _ = lessons.cross_validate(described.features[:, 1:], readings)
        yield {"stage": name, "s": seconds, "speed-up": their_time / seconds, "cross-validated F1": f1}


class Decade(ATD):
    def load(self) -> TrafficData:
        return replace(simulate_traffic(400, 3653, "1h", incidents_per_day=5), labels=None)


def decade(pool: bool) -> tuple[float, float]:
    data = Decade()
    split = data.split
    found, seconds = timed(lambda: fit_quietly("gpr", data, pool=pool).detect(split.data))
    return seconds, evaluate(found, split)["mean_f1"]


def at_scale() -> Iterator[dict[str, object]]:
    for pool in (True, False):
        (seconds, f1), memory = in_new_process(decade, pool)
        yield {"method": "pooled" if pool else "the paper's", "minutes": seconds / 60, "GB": memory, "mean F1": f1}


def stage() -> None:
    print_table(f"{SENSORS} of Münster's sensors at 5%, k = 2", against_scikit_learn())


def scale() -> None:
    print_table("400 simulated sensors, 10 years: fit on 200, score all", at_scale())


if __name__ == "__main__":
    run_parts(stage, scale)
