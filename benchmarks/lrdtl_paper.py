"""Wang and Sun's two cases: change points of a switching VAR, and the error on real traffic."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.signal import find_peaks

from benchmarks.harness import fit_quietly, in_parallel, print_table, real_data, run_parts, timed
from datamodules import PEMS, Seattle, SwitchingVAR, TrafficDataModule
from zoo.numerics.dynamic_factors import fit_weights

SEEDS = 50
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "`lrdtl`": ("lrdtl", {"rank": 4}),
    "`lrdtl`, `tv`": ("lrdtl", {"rank": 4, "smoothing": "tv"}),
    "`lrdtl`, online": ("lrdtl", {"rank": 4, "online": True}),
    "`tmf`": ("tmf", {"rank": 4}),
    "`skf`": ("skf", {}),
    "`skf`, smoother": ("skf", {"smoother": True}),
    "`skf`, 3 states": ("skf", {"states": 3}),
    "`skf`, 3 states, smoother": ("skf", {"states": 3, "smoother": True}),
}


def offsets(name: str, arguments: dict[str, Any], seed: int) -> np.ndarray:
    """From each change point to the nearest of the three highest peaks that are 20 steps apart or more."""
    data = SwitchingVAR(seed=seed).load()
    score = fit_quietly(name, data, **arguments).detect(data).network_score.to_numpy()
    peaks = find_peaks(score, distance=20)[0]
    apart = peaks[np.argsort(-score[peaks])[:3], None] - np.array([100, 200, 300])
    return apart[np.abs(apart).argmin(axis=0), range(3)]


def change_points(seeds: range = range(SEEDS)) -> Iterator[dict[str, object]]:
    runs = in_parallel(offsets, [(*model, seed) for model in MODELS.values() for seed in seeds])
    for title in MODELS:
        apart = np.concatenate([next(runs) for _ in seeds])
        within = {f"within {most}": f"{np.mean(np.abs(apart) <= most):.0%}" for most in (5, 20)}
        yield {"model": title, **within, "mean delay of those": float(apart[np.abs(apart) <= 20].mean())}


def errors(title: str, datamodule: TrafficDataModule) -> dict[str, object]:
    """RMSE in the data's units on every fifth step of the last quarter, which neither model has seen."""
    model, seconds = timed(lambda: fit_quietly("lrdtl", datamodule, rank=40))
    split = datamodule.split
    training, problem = (
        model.problem(model.arrange(part)[0], *model.penalties.tolist()) for part in (split.known, split.data)
    )
    test = problem.mask & torch.from_numpy(split.test)
    hidden = test & (torch.arange(len(test)) % 5 == 2)[:, None]
    blind = replace(problem, mask=problem.mask & ~hidden, targets=problem.targets * ~hidden)

    def rmse(predicted: torch.Tensor) -> float:
        return float(((predicted - problem.targets) * model.scale)[hidden].square().mean().sqrt())

    return {
        "data": title,
        "`lrdtl`, step seen": rmse(problem.predict(fit_weights(problem, model.left, model.right))),
        "`lrdtl`, step hidden": rmse(problem.predict(fit_weights(blind, model.left, model.right))),
        "constant VAR(1)": rmse(problem.inputs @ training.constant_matrix().T),
        "s to fit": seconds,
    }


def real_traffic() -> Iterator[dict[str, object]]:
    yield errors("Seattle, hourly, mph", Seattle(str(real_data("seattle/sedata_amonth_matrix.mat")), test=0.25))
    yield errors(
        "PEMS08, 4 weeks, vehicles",
        PEMS(path=str(real_data("pems/pems08_288_62_170.mat")), until="2016-07-29", test=0.25),
    )


def synthetic() -> None:
    print_table(f"Change points found, {SEEDS} seeds", change_points())


def real() -> None:
    print_table("RMSE at rank 40", real_traffic())


if __name__ == "__main__":
    run_parts(synthetic, real)
