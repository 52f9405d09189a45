"""Tables 3 and 4 of He et al., on Münster's loops in place of the challenge's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from benchmarks.harness import fit_quietly, in_parallel, mean_and_spread, print_table, real_data, run_parts
from datamodules import ATD
from zoo.evaluation.metrics import evaluate
from zoo.layout import Layout
from zoo.models.gpr.slicewise import compare_kernels

MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "`three_sigma`": ("three_sigma", {}),
    "`abc`": ("abc", {}),
    "`gpr`, XGBoost reconstructs": ("gpr", {"reconstruction": "xgboost"}),
    "`gpr`, XGBoost classifies": ("gpr", {"pool": False, "classifier": "xgboost"}),
    "`gpr`, the paper's method": ("gpr", {"pool": False}),
    "`gpr`, pooled": ("gpr", {}),
}


def muenster(rates: list[float], seed: int, **more: Any) -> ATD:
    return ATD(str(real_data("muenster/hourly.parquet")), rates, seed=seed, **more)


def f1_by_rate(title: str, rates: list[float], seed: int) -> list[float]:
    name, arguments = MODELS[title]
    data = muenster(rates, seed)
    figures = evaluate(fit_quietly(name, data, **arguments).detect(data.split.data), data.split)
    return [figures["by_rate"][f"{rate:g}"]["f1"] for rate in rates]


def table_4(titles: list[str], rates: list[float], seeds: int) -> Iterator[dict[str, object]]:
    runs = in_parallel(f1_by_rate, [(title, rates, seed) for title in titles for seed in range(seeds)])
    for title in titles:
        f1 = np.array([next(runs) for _ in range(seeds)])
        cells = {f"{rate:.0%}": mean_and_spread(column) for rate, column in zip(rates, f1.T, strict=True)}
        yield {"model": title, **cells, "mean": mean_and_spread(f1.mean(axis=1))}


def kernel_errors(rate: float) -> dict[str, object]:
    sample = muenster([rate], 0, keep=20).split.data
    readings = Layout.of(sample).arrange(sample)[0]
    return {"rate": f"{rate:.0%}", **compare_kernels(readings, 2, torch.Generator().manual_seed(0), repeats=1)}


def sparse() -> None:
    print_table("F1 on the test sensors, 3 seeds", table_4(list(MODELS), [0.01, 0.02, 0.05, 0.1], 3))


def denser() -> None:
    titles = ["`three_sigma`", "`gpr`, the paper's method", "`gpr`, pooled"]
    print_table("F1 at higher rates, seed 0", table_4(titles, [0.25, 0.5], 1))


def kernels() -> None:
    print_table("Cross-validated error, 20 sensors", in_parallel(kernel_errors, [(0.01,), (0.02,), (0.05,), (0.1,)]))


if __name__ == "__main__":
    run_parts(sparse, denser, kernels)
