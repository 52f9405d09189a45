"""Tables 1 to 4 of Sun et al.: anomalies by duration on METR-LA, and by radius on PEMS08."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from benchmarks.harness import fit_quietly, in_parallel, mean_and_spread, print_table, real_data, timed
from benchmarks.reference.s_dkfn import PAPER
from datamodules import PEMS, Injection, MetrLA, TrafficDataModule
from zoo.alarms.thresholds import best_f1_threshold
from zoo.evaluation.readings import reading_metrics

DURATIONS = (10, 20, 40, 50)
ABLATIONS: dict[str, dict[str, Any]] = {
    "TCLSTM": {"branches": "temporal"},
    "GCLSTM": {"branches": "graph"},
    "no encoder-decoder": {"encoder_decoder": False},
}
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "`s_dkfn`": ("s_dkfn", {}),
    "the paper's network": ("s_dkfn", PAPER),
    "7-day mean": ("historical_average", {}),
    "mean of the last 10 steps": ("historical_average", {"period": 1, "window": 10}),
}


def measure(name: str, arguments: dict[str, Any], data: TrafficDataModule, epochs: int) -> dict[str, float]:
    """Test figures at the paper's threshold, at the label-free one, and at one tuned on validation labels."""
    torch.manual_seed(data.seed)
    model, seconds = timed(lambda: fit_quietly(name, data, {"max_epochs": epochs}, **arguments))
    split = data.split
    scores, labels = model.detect(split.data).scores.to_numpy(), split.data.labels
    assert labels is not None
    test, validation = ~np.isnan(scores) & split.test, ~np.isnan(scores) & ~split.test
    validation[: split.validation_start] = False
    tuned = best_f1_threshold(torch.from_numpy(scores[validation]), torch.from_numpy(labels[validation]))
    at = {
        key: reading_metrics(scores[test], scores[test] > threshold, labels[test])
        for key, threshold in (("f1", 800), ("label_free", model.cutoff), ("tuned", tuned))
    }
    return {**at["f1"], **{key: figures["f1"] for key, figures in at.items()}, "minutes": seconds / 60}


def may(name: str, arguments: dict[str, Any], direction: Any, duration: int, seed: int) -> dict[str, float]:
    path = str(real_data("metr-la/metr-la-10-sensors.h5"))
    inject = Injection("duration", duration=duration, direction=direction)
    return measure(name, arguments, MetrLA(path, since="2012-05-01", until="2012-06-01", inject=inject, seed=seed), 8)


def by_duration(direction: str, seeds: int, titles: list[str]) -> Iterator[dict[str, object]]:
    for title in titles:
        jobs = [(*MODELS[title], direction, duration, seed) for duration in DURATIONS for seed in range(seeds)]
        runs = list(in_parallel(may, jobs))
        for key, figure in (("f1", "F1"), ("roc_auc", "ROC AUC"), ("label_free", "F1, label-free")):
            values = np.reshape([run[key] for run in runs], (len(DURATIONS), seeds))
            cells = {str(duration): mean_and_spread(row) for duration, row in zip(DURATIONS, values, strict=True)}
            yield {"model": title, "figure": figure, **cells, "mean": f"{values.mean():.3f}"}


def ablations() -> Iterator[dict[str, object]]:
    jobs = [("s_dkfn", base | change, "drops", 40, 0) for change in ABLATIONS.values() for base in ({}, PAPER)]
    runs = in_parallel(may, jobs)
    for title in ABLATIONS:
        yield {"ablation": title, "of `s_dkfn`": next(runs)["f1"], "of the paper's network": next(runs)["f1"]}


def by_radius() -> Iterator[dict[str, object]]:
    path = str(real_data("pems/pems08_288_62_170.mat"))
    for radius in (300, 1000, 3000):
        data = PEMS(path=path, missing=0, inject=Injection("radius", 100, 12, radius=radius), seed=0)
        models: dict[str, dict[str, Any]] = {"s_dkfn": {"seasons": [["1D", 7], ["7D", 3]]}, "historical_average": {}}
        for name, arguments in models.items():
            run = measure(name, arguments | {"score": "standardised"}, data, 6)
            keys = ("label_free", "tuned", "roc_auc", "average_precision", "minutes")
            yield {"radius": radius, "model": f"`{name}`", **{key: run[key] for key in keys}}


if __name__ == "__main__":
    parts = sys.argv[1:] or ["duration", "radius"]
    if "duration" in parts:
        ours, paper, seasonal, recent = MODELS
        print_table("Drops, 3 seeds", by_duration("drops", 3, [ours, seasonal, recent]))
        print_table("Drops, seed 0", by_duration("drops", 1, [paper]))
        print_table("Drops and surges, seed 0", by_duration("mixed", 1, [ours, seasonal]))
        print_table("F1 of the ablations, drops of 40 steps, seed 0", ablations())
    if "radius" in parts:
        print_table("All of PEMS08, seed 0", by_radius())
