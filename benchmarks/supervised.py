"""`supervised` beside itself with parts off. Only the part `tested` looks at a test span."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

import datamodules
import zoo
from benchmarks.harness import fit_quietly, print_table, real_data, run_parts, timed
from datamodules import TrafficData
from datamodules.base import InMemory
from datamodules.quantities import SPEED
from zoo.alarms.catching import Alarms
from zoo.alarms.thresholds import best_f1_threshold
from zoo.evaluation.metrics import evaluate
from zoo.evaluation.readings import reading_metrics

BUDGETS = np.array([0.1, 0.25, 0.5])
ON_TAIWAN: dict[str, dict[str, Any]] = {
    "graph network": {"learner": "graph"},
    "trees": {"learner": "trees"},
    "graph network, no neighbours": {"use_neighbours": False},
    "graph network, no rates": {"use_rates": False},
}
ON_ANOLT: dict[str, dict[str, Any]] = {
    "trees": {"learner": "trees"},
    "graph network": {"learner": "graph"},
    "trees, no neighbours": {"use_neighbours": False},
    "trees, no rates": {"use_rates": False},
    "trees, not causal": {"causal": False},
}


def taiwan() -> datamodules.TrafficDataModule:
    return datamodules.Taiwan(path=str(real_data("taiwan-freeway")))


def anolt() -> datamodules.TrafficDataModule:
    return datamodules.AnoLT(path=str(real_data("anolt")))


def held_out(data: TrafficData, **arguments: Any) -> np.ndarray:
    """(T, N) the scores of each block of days, by a learner of the others."""
    torch.manual_seed(0)
    model: Any = zoo.create("supervised", **arguments)
    model.prepare(InMemory(data, val=0, test=0).split, model.device)
    with torch.no_grad():
        model.solve(model.readings)
    return np.where(data.observed, model.layout.arrange(data)[1].back(model.held_out.scores), np.nan)


def caught(scores: np.ndarray, data: TrafficData) -> dict[str, float]:
    alarms = Alarms.of(scores, data)
    shares = (np.isfinite(alarms.minutes(each)).mean() for each in alarms.thresholds(BUDGETS))
    return {f"caught at {budget}": float(share) for budget, share in zip(BUDGETS, shares, strict=True)}


def in_january() -> Iterator[dict[str, object]]:
    data = taiwan().split.known
    speeds = data.select(
        [each for each, kind in zip(data.sensors, data.sites.quantities, strict=True) if kind == SPEED]
    )
    runs = [(title, data, arguments) for title, arguments in ON_TAIWAN.items()]
    for title, own, arguments in [*runs, ("graph network, speed alone", speeds, {})]:
        yield {"model": title, **caught(held_out(own, **arguments), own)}
    for name in ("incident", "sudden_drop"):
        yield {"model": name, **caught(fit_quietly(name, data).detect(data).scores.to_numpy(), data)}


def in_training_span() -> Iterator[dict[str, object]]:
    data = anolt().split.known
    assert data.labels is not None
    labels = data.labels[data.observed]

    def row(title: str, table: np.ndarray) -> dict[str, object]:
        scores = table[data.observed]
        flags = scores > best_f1_threshold(torch.from_numpy(scores), torch.from_numpy(labels))
        figures = reading_metrics(scores, flags, labels)
        return {"model": title, "best F1": figures["f1"], "average precision": figures["average_precision"]}

    for title, arguments in ON_ANOLT.items():
        yield row(title, held_out(data, **arguments))
    yield row("context, causal", fit_quietly("context", data, causal=True).detect(data).scores.to_numpy())


def on_test_span(
    datamodule: datamodules.TrafficDataModule, runs: dict[str, dict[str, Any]], keys: list[str]
) -> Iterator[dict[str, object]]:
    split = datamodule.split
    for title, arguments in runs.items():
        torch.manual_seed(0)
        model, fitting = timed(partial(fit_quietly, data=datamodule, **arguments))
        found, scoring = timed(partial(model.detect, split.data))
        figures = evaluate(found, split)
        yield {"model": title, **{key: figures[key] for key in keys}, "fit, s": fitting, "score, s": scoring}


def crashes() -> None:
    print_table("Taiwan, January, held-out blocks of days", in_january())


def readings() -> None:
    print_table("AnoLT, the training span, held-out blocks of days", in_training_span())


def tested() -> None:
    runs = {name: {"model": "supervised", "learner": name} for name in ("graph", "trees")}
    keys = [f"caught_at_{each}" for each in BUDGETS] + ["long_queue_caught_at_0.25", "minutes_to_detect_at_0.25"]
    print_table("Taiwan, February", on_test_span(taiwan(), runs | {"sudden_drop": {"model": "sudden_drop"}}, keys))
    runs_ahead = {f"{name}, not causal": arguments | {"causal": False} for name, arguments in runs.items()}
    keys = ["f1", "precision", "recall", "average_precision", "oracle_f1"]
    print_table("AnoLT, the test span", on_test_span(anolt(), runs | runs_ahead, keys))


if __name__ == "__main__":
    run_parts(crashes, readings, tested)
