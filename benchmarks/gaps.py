"""How well the models fill readings that are hidden in real data, beside the trivial rules."""

from collections.abc import Iterator
from typing import Any

import datamodules
from benchmarks.harness import fit_quietly, print_table, real_data, run_parts
from datamodules.base import TrafficDataModule
from zoo.evaluation.gaps import imputation_errors

MODELS: list[tuple[str, dict[str, Any]]] = [
    ("ht_rpca", {}),
    ("ht_rpca", {"usual_week": True}),
    ("rpca", {}),
    ("prmf", {}),
    ("tmf", {}),
    ("lrdtl", {}),
    ("gpr", {}),
]
CUT: dict[str, Any] = {"val": 0, "test": 0.25}


def rows(data: TrafficDataModule) -> Iterator[dict[str, str]]:
    def row(title: str, errors: dict[str, Any], rule: str) -> dict[str, str]:
        cells = {pattern: errors[pattern][rule] for pattern in ("scattered", "blocks")}
        return {"": title} | {pattern: f"{each['mae']:.2f} / {each['rmse']:.2f}" for pattern, each in cells.items()}

    for name, arguments in MODELS:
        errors = imputation_errors(fit_quietly(name, data, **arguments), data.split)
        yield row(f"`{name}`" + "".join(f", `{key}`" for key in arguments), errors, "model")
    for rule in ("interpolation", "profile", "profile_and_interpolation", "constant"):
        yield row(rule.replace("_", " "), errors, rule)


def hangzhou() -> None:
    data = datamodules.Metro(path=str(real_data("hangzhou-metro/tensor.mat")), **CUT)
    print_table("Hangzhou's metro, passengers in 10 minutes: MAE / RMSE", rows(data))


def pems08() -> None:
    data = datamodules.PEMS(path=str(real_data("pems/pems08_288_62_170.mat")), keep=40, until="2016-07-22", **CUT)
    print_table("PEMS08, 40 sensors for 3 weeks, vehicles in 5 minutes: MAE / RMSE", rows(data))


def metr_la() -> None:
    path = str(real_data("metr-la/metr-la-10-sensors.h5"))
    data = datamodules.MetrLA(path=path, since="2012-05-01", until="2012-06-01", **CUT)
    print_table("METR-LA, 10 sensors in May, mph every 5 minutes: MAE / RMSE", rows(data))


def seattle() -> None:
    data = datamodules.Seattle(path=str(real_data("seattle/sedata_amonth_matrix.mat")), keep=80, **CUT)
    print_table("Seattle, 80 sensors for 30 days, mph by the hour: MAE / RMSE", rows(data))


if __name__ == "__main__":
    run_parts(hangzhou, pems08, metr_la, seattle)
