"""Tables II to VII and Figure 10 of Xu et al., on their simulator."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import fit_quietly, mean_and_spread, print_table, run_parts
from benchmarks.swtf_speed import speed
from datamodules.simulate.routes import Planted, simulate_routes
from zoo import Detection
from zoo.alarms.paths import Method, infer_paths
from zoo.evaluation.readings import reading_metrics

SEEDS = (0, 1, 2)
TYPES = ("ASP", "ALSP", "ALP")
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "`swtf`": ("swtf", {}),
    "`swtf`, `dta`": ("swtf", {"factorization": "dta"}),
    "`pca`": ("pca", {}),
}


@cache
def run(title: str, seed: int) -> tuple[Any, Detection, list[Planted]]:
    data, planted = simulate_routes(seed=seed)
    name, arguments = MODELS[title]
    model = fit_quietly(name, data, **arguments)
    return model, model.detect(data), planted


def true_types(found: Detection, planted: list[Planted]) -> np.ndarray:
    types = np.full(found.scores.shape, "normal", dtype=object)
    for anomaly in sorted(planted, key=lambda each: each.type == "ALSP"):
        types[np.ix_(anomaly.rows, anomaly.links)] = anomaly.type
    return types


def average_precision(found: Detection, planted: list[Planted], kind: str) -> float:
    """Of one type against all else. Being an ASP is a property of a link, so that one is counted by link."""
    scores, labels = found.scores.to_numpy(), true_types(found, planted) == kind
    if found.types is not None:
        scores = scores * (found.types.to_numpy() == kind)
    if kind == "ASP":
        scores, labels = scores.mean(axis=0), labels.any(axis=0)
    return reading_metrics(scores.ravel(), scores.ravel() > 0, labels.ravel())["average_precision"]


def precisions() -> Iterator[dict[str, str]]:
    for title in MODELS:
        yield {"model": title} | {
            kind: mean_and_spread(average_precision(*run(title, seed)[1:], kind) for seed in SEEDS) for kind in TYPES
        }


def confusion() -> Iterator[dict[str, object]]:
    said, true = [], []
    for _, found, planted in (run("`swtf`", seed) for seed in SEEDS):
        assert found.types is not None
        said.append(np.where(found.flags, found.types, "normal").ravel())
        true.append(true_types(found, planted).ravel())
    table = pd.crosstab(np.concatenate(true), np.concatenate(said)).reindex(
        [*TYPES, "normal"], columns=[*TYPES, "normal"], fill_value=0
    )
    for kind, row in table.iterrows():
        yield {"planted, and found as": kind, **row}


def reconstruction() -> Iterator[dict[str, object]]:
    model, found, _ = run("`swtf`", SEEDS[0])
    series, position = model.series(model.arrange(found.data)[0])
    errors = {}
    for method in ("hosvd", "bisvd", "dta", "ota"):
        model.factorization = method
        errors[method] = np.mean([float(tucker.error()) for _, tucker in model.slide(series, int(position[-3 * 96]))])
        yield {
            "factorization": method,
            "error": f"{errors[method]:.6f}",
            "against HOSVD": f"{errors[method] / errors['hosvd'] - 1:+.3%}",
        }
    model.factorization = "bisvd"


def paths() -> Iterator[dict[str, object]]:
    """From the links that `swtf` flags as that type in a quarter or more of a planted anomaly's steps."""
    methods: tuple[Method, ...] = ("best_matched", "integer")
    for kind, method in product(TYPES, methods):
        hits = said = true = 0
        for _, found, planted in (run("`swtf`", seed) for seed in SEEDS):
            assert found.types is not None and found.data.paths is not None
            marked = (found.flags & (found.types == kind)).to_numpy()
            matrix = found.data.paths.matrix(found.data.sensors)
            cases = [(each.rows, each.paths) for each in planted if each.type == kind]
            if kind == "ASP":  # they all recur at about noon, so they are one case
                cases = [(np.concatenate([rows for rows, _ in cases]), np.concatenate([own for _, own in cases]))]
            for rows, accountable in cases:
                chosen = infer_paths(matrix, np.flatnonzero(marked[rows].mean(axis=0) >= 0.25), method)[0]
                hits += int(np.isin(chosen, accountable).sum())
                said, true = said + len(chosen), true + len(accountable)
        figures = {"planted": true, "inferred": said, "precision": hits / max(said, 1), "recall": hits / true}
        yield {"type": kind, "method": method, **figures}


def types() -> None:
    print_table("Average precision by type, 3 seeds", precisions())
    print_table("Readings by type", confusion())


def routes() -> None:
    print_table("Paths, 3 seeds", paths())


def factorizations() -> None:
    print_table("Mean reconstruction error over the last three days, seed 0", reconstruction())


if __name__ == "__main__":
    run_parts(types, routes, factorizations, speed)
