"""Table I and Figure 4 of Wang et al., "Hankel-structured Tensor Robust PCA"."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import fit_quietly, in_parallel, mean_and_spread, print_table, run_parts
from datamodules.simulate.low_rank import simulate_low_rank

SEEDS = range(5)
MODELS: list[tuple[str, dict[str, Any]]] = [
    ("rpca", {}),
    ("rpca_tv", {"rank": 4}),
    ("rpca_l2", {"rank": 4}),
    ("prmf", {"rank": 4}),
    ("ht_rpca", {"delay": 80, "gamma": 0.002}),
    ("rpca", {"gamma": 0.05}),
]
RULES: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    "the median at that phase of the period": lambda frame: frame.groupby(frame.index.time).transform("median"),
    "the reading before": lambda frame: frame.shift().ffill().bfill(),
    "the series' mean": lambda frame: frame.groupby(np.zeros(len(frame))).transform("mean"),
}
"""Trivial guesses at the low-rank part."""


def errors(name: str, arguments: dict[str, Any], seed: int, missing: float = 0) -> tuple[float, float, float]:
    """RMSE and MAE of the anomalies where there is a reading, and RMSE of the completion elsewhere."""
    data, low_rank, sparse = simulate_low_rank(seed, missing)
    if name in RULES:
        expected = RULES[name](data.to_frame()).ffill().bfill().to_numpy()
    else:
        expected = fit_quietly(name, data, **arguments).detect(data).expected.to_numpy()
    error = (data.values - expected - sparse)[data.observed]
    completion = np.sqrt(np.mean((expected - low_rank)[~data.observed] ** 2)) if missing else np.nan
    return np.sqrt(np.mean(error**2)), np.abs(error).mean(), completion


def table_1() -> Iterator[dict[str, object]]:
    models = [*MODELS, *((rule, {}) for rule in RULES)]
    runs = in_parallel(errors, [(*model, seed) for model in models for seed in SEEDS])
    for name, arguments in models:
        rmse, mae, _ = zip(*(next(runs) for _ in SEEDS), strict=True)
        settings = "".join(f", {key} {value}" for key, value in arguments.items())
        yield {"model": _title(name) + settings, "RMSE": mean_and_spread(rmse, 4), "MAE": mean_and_spread(mae, 4)}


def figure_4() -> Iterator[dict[str, object]]:
    shares = [tenths / 10 for tenths in range(1, 9)]
    for name, arguments in (("ht_rpca", {"delay": 80}), ("prmf", {"rank": 4}), *((rule, {}) for rule in RULES)):
        runs = list(in_parallel(errors, [(name, arguments, 0, missing) for missing in shares]))
        for figure, position in (("anomaly", 0), ("completion", 2)):
            cells = {f"{missing:.0%}": run[position] for missing, run in zip(shares, runs, strict=True)}
            yield {"model": _title(name), "RMSE": figure, **cells}


def _title(name: str) -> str:
    return name if name in RULES else f"`{name}`"


def complete() -> None:
    print_table(f"Errors of the sparse part, {len(SEEDS)} seeds", table_1())


def gaps() -> None:
    print_table("By the share of readings missing, seed 0", figure_4())


if __name__ == "__main__":
    run_parts(complete, gaps)
