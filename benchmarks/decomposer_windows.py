"""The decomposers in overlapping windows against one whole solve: accuracy, time, and memory against its estimate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

import zoo
from benchmarks.harness import fit_quietly, in_new_process, print_table, timed
from datamodules import TrafficData
from datamodules.simulate.traffic import simulate_traffic
from zoo.evaluation.readings import reading_metrics

CASES: dict[str, tuple[int, dict[str, Any]]] = {"ht_rpca": (40, {"growth": 1.4, "tolerance": 1e-4}), "rpca": (120, {})}
DAYS, WINDOW = 364, "28D"


def run(name: str, data: TrafficData, window: str | None) -> tuple[np.ndarray, float, float, float]:
    """The scores and the seconds; and in GB, the model's estimate and what the process held before."""
    model = zoo.create(name, window=window, **CASES[name][1])
    fit_quietly("rpca", data.during(slice(200)))  # for the imports
    before = psutil.Process().memory_info().rss / 1e9
    found, seconds = timed(lambda: fit_quietly(model, data).detect(data))
    return found.scores.to_numpy(), seconds, model.memory_needed(*data.values.shape)[0] / 1e9, before


def rows() -> Iterator[dict[str, object]]:
    for name, (sensors, _) in CASES.items():
        data, whole = simulate_traffic(sensors, DAYS, "15min"), None
        assert data.labels is not None
        for window in (None, WINDOW):
            (scores, seconds, estimate, before), peak = in_new_process(run, name, data, window)
            scores = scores[data.observed]
            whole = scores if whole is None else whole
            precision = reading_metrics(scores, scores > 0, data.labels[data.observed])["average_precision"]
            yield {
                "model": f"`{name}`, {sensors} sensors",
                "window": window or "whole",
                "average precision": precision,
                "correlation with the whole": np.corrcoef(scores, whole)[0, 1],
                "s": seconds,
                "added GB": peak - before,
                "estimated GB": estimate,
            }


if __name__ == "__main__":
    print_table(f"Fitting and scoring {DAYS} simulated days at 15 minutes", rows())
