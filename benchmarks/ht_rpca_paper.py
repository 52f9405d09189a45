"""Table I and Figure 4 of Wang et al., "Hankel-structured Tensor Robust PCA"."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import fit_quietly, mean_and_spread, print_table
from datamodules.simulate.low_rank import simulate_low_rank

SEEDS = range(5)
TABLE_1: list[tuple[str, dict[str, Any], str]] = [
    ("rpca", {}, "0.0963 / 0.0710"),
    ("rpca", {"gamma": 0.05}, ""),
    ("ht_rpca", {"delay": 80, "gamma": 0.002}, "0.0772 / 0.0490"),
]


def errors(name: str, seed: int, missing: float = 0, **arguments: Any) -> tuple[float, float, float]:
    """RMSE and MAE of the anomalies where there is a reading, and RMSE of the completion elsewhere."""
    data, low_rank, sparse = simulate_low_rank(seed, missing)
    expected = fit_quietly(name, data, **arguments).detect(data).expected.to_numpy()
    error = (data.values - expected - sparse)[data.observed]
    completion = np.sqrt(np.mean((expected - low_rank)[~data.observed] ** 2)) if missing else np.nan
    return np.sqrt(np.mean(error**2)), np.abs(error).mean(), completion


def table_1() -> Iterator[dict[str, object]]:
    for name, arguments, paper in TABLE_1:
        rmse, mae, _ = zip(*(errors(name, seed, **arguments) for seed in SEEDS), strict=True)
        settings = "".join(f", {key} {value}" for key, value in arguments.items())
        yield {
            "model": f"`{name}`{settings}",
            "RMSE": mean_and_spread(rmse, 4),
            "MAE": mean_and_spread(mae, 4),
            "paper": paper,
        }


def figure_4() -> Iterator[dict[str, object]]:
    for missing in np.arange(1, 9) / 10:
        rmse, _, completion = errors("ht_rpca", 0, missing, delay=80)
        yield {"missing": f"{missing:.0%}", "anomaly RMSE": rmse, "completion RMSE": completion}


if __name__ == "__main__":
    print_table(f"Errors of the sparse part, {len(SEEDS)} seeds", table_1())
    print_table("HT-RMC with the default gamma, seed 0", figure_4())
