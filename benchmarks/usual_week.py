"""What `usual_week` and `calibrated` do for three models on AnoLT, beside the usual week with no model."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import torch
import yaml

from benchmarks.harness import fit_quietly, print_table, real_data, run_parts
from datamodules import AnoLT
from datamodules.base import InMemory, TrafficDataModule
from zoo import Estimate, Readings, Solver
from zoo.cli.configs import shipped
from zoo.evaluation.readings import reading_metrics

MODELS = ("ht_rpca", "swtf", "lrdtl")
OPTIONS = {
    "plain": {"usual_week": False, "calibrated": False},
    "`usual_week`": {"usual_week": True, "calibrated": False},
    "`calibrated`": {"usual_week": False, "calibrated": True},
    "both": {"usual_week": True, "calibrated": True},
}


class NoModel(Solver):
    """Expects a constant. With `usual_week`, that is the usual week."""

    def solve(self, readings: Readings) -> None:
        self.keep(mean=readings.values.nanmean(dim=0))

    def estimate(self, readings: Readings) -> Estimate:
        return Estimate(torch.zeros_like(readings.values) + (self.usual_level if self.usual_week else self.mean))


@cache
def configured(name: str) -> dict[str, Any]:
    return yaml.safe_load(shipped()[f"{name}_anolt"].read_text())["model"]["init_args"]


def average_precision(model: Any, datamodule: TrafficDataModule, **arguments: Any) -> float:
    """Pooled over the sensors, on the test part. The model scores all the data, as in a training run."""
    data, test = datamodule.split.data, datamodule.split.test
    assert data.labels is not None
    found, counted = fit_quietly(model, datamodule, **arguments).detect(data), data.observed & test
    scores, flags = (table.to_numpy()[counted] for table in (found.scores, found.flags))
    return reading_metrics(scores, flags, data.labels[counted])["average_precision"]


def _rows(datamodule: TrafficDataModule) -> Iterator[dict[str, str]]:
    for name in (*MODELS, None):
        row = {"model": f"`{name}`" if name else "no model"}
        for title, options in OPTIONS.items():
            model, arguments = (name, configured(name) | options) if name else (NoModel(**options), {})
            row[title] = f"{average_precision(model, datamodule, **arguments):.3f}"
        yield row


def training_span() -> None:
    known = AnoLT(path=str(real_data("anolt"))).split.known
    print_table("Average precision on the last 30% of the training span", _rows(InMemory(known, val=0, test=0.3)))


def test_span() -> None:
    print_table("Average precision on the test span", _rows(AnoLT(path=str(real_data("anolt")))))


if __name__ == "__main__":
    run_parts(training_span, test_span)
