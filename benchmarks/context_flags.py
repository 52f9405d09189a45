"""How much of real data `context` flags, and how well on the labelled sets, beside its revision 1."""

import warnings
from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

import datamodules
from benchmarks.harness import fit_quietly, print_table, real_data, run_parts
from zoo.evaluation.metrics import evaluate
from zoo.result import Detection

RELEASED: dict[str, Any] = {"revision": 1, "clean": False}
LARGE = ["network-wide", "lasting change"]
SETS: dict[str, tuple[str, dict[str, Any]]] = {
    "Münster": ("muenster/hourly.parquet", {}),
    "PEMS08": ("pems/pems08_288_62_170.mat", {"start": "2016-07-01", "step": "5min"}),
    "METR-LA, 10 sensors": ("metr-la/metr-la-10-sensors.h5", {}),
    "Novato": ("novato/flow.parquet", {}),
    "Bonn": ("counters/bonn-bikes-2023.csv", {}),
    "Cologne": ("counters/cologne-bikes-daily.csv", {}),
    "Dublin": ("counters/dublin-bikes-2023.csv", {}),
    "NPMRDS": ("counters/npmrds-travel-times.csv", {}),
    "MnDOT": ("exports/mndot_i94_with_weather.csv", {}),
    "Montreal": ("exports/montreal_bikes_2012_latin1.csv", {}),
    "Paris": ("exports/paris_comptages_convention.csv", {"value": "Débit horaire"}),
    "Dodgers, 3 weeks": ("exports/pems_dodgers_headerless.data", {}),
    "PeMS, one station": ("exports/pems_web_timeseries.xlsx", {"value": "Flow (Veh/5 Minutes)"}),
    "WebTRIS": ("exports/uk_webtris_midas_m25.csv", {"value": "Total Carriageway Flow"}),
    "VicRoads": ("exports/vicroads_scats_oct2006.csv", {}),
    "Zurich": ("exports/zurich_canton_daily_long.csv", {}),
}
"""Münster's own export is left out: it has one day, and `context` needs three."""


def percent(flags: np.ndarray, found: Detection) -> float:
    return float(100 * flags.sum() / found.scores.notna().to_numpy().sum())


def outside(found: Detection, kinds: list[str]) -> np.ndarray:
    """The flags outside the findings of these kinds, by each one's span and sensors."""
    flags, times = found.flags.to_numpy().copy(), found.flags.index
    for finding in found.findings[found.findings["kind"].isin(kinds)].itertuples():
        during = (times >= finding.start) & (times <= finding.end)
        flags[np.ix_(during, found.flags.columns.isin(finding.sensors))] = False
    return flags


def shares() -> Iterator[dict[str, object]]:
    rows = []
    for name, (path, options) in SETS.items():
        with warnings.catch_warnings(action="ignore"):
            data = datamodules.read(real_data(path), **options)
            before, found = (fit_quietly("context", data, **each).detect(data) for each in (RELEASED, {}))
        rows.append(
            {
                "threshold": found.threshold,
                "% flagged": percent(found.flags.to_numpy(), found),
                "% outside network-wide findings and lasting changes": percent(outside(found, LARGE), found),
                "% also outside sensor faults": percent(outside(found, [*LARGE, "sensor fault"]), found),
                "% flagged by revision 1": percent(before.flags.to_numpy(), before),
            }
        )
        yield {"set": name, **rows[-1]}
    yield {"set": "median", **{column: median(row[column] for row in rows) for column in rows[0]}}


def accuracy() -> Iterator[dict[str, object]]:
    sets = {
        "AnoLT": (datamodules.AnoLT(path=str(real_data("anolt"))), ("f1", "oracle_f1", "average_precision")),
        "NYC": (datamodules.NYC(path=str(real_data("nyc-2018"))), ("found_in_sum",)),
    }
    for causal in (False, True):
        for title, arguments in (("revision 2", {}), ("revision 1", RELEASED)):
            row: dict[str, object] = {"model": title + ", causal" * causal}
            for name, (datamodule, keys) in sets.items():
                model = fit_quietly("context", datamodule, causal=causal, **arguments)
                figures = evaluate(model.detect(datamodule.split.data), datamodule.split)
                row |= {f"{name} {key}": figures[key] for key in keys}
            yield row


def flagged() -> None:
    print_table("Fit and score each whole file", shares())


def labelled() -> None:
    print_table("The test part of AnoLT, and NYC's list of events", accuracy())


if __name__ == "__main__":
    run_parts(flagged, labelled)
