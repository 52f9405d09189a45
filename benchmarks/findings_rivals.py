"""Each method's account of lasting changes, in one form, so that all are counted alike.

That form is a table of change points: `sensor`, `time`, and `change`, a number that the two ends of one change share.
`traffic-anomaly` does not pair its points, so they all have the same number.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from datamodules import TrafficData
from zoo.result import Detection

PEER = "`traffic-anomaly`"
_SCRIPT = Path(__file__).parent / "reference" / "traffic_anomaly_points.py"


def change_points(found: Detection) -> dict[str, pd.DataFrame]:
    """By method: the findings, and the same model's events read as changes."""
    findings, events = found.findings, found.events[~found.events["fault"]]
    return {
        "findings": ends_of(findings[findings["kind"] == "lasting change"], found.data),
        "events": ends_of(events, found.data),
        "events of a day or more": ends_of(events[events["end"] - events["start"] >= pd.Timedelta(days=1)], found.data),
    }


def ends_of(spans: pd.DataFrame, data: TrafficData) -> pd.DataFrame:
    """Where each span begins and ends at each of its sensors. The edges of the data are no change points."""
    each = spans[["start", "end", "sensors"]].assign(change=range(len(spans))).explode("sensors")
    points = each.rename(columns={"sensors": "sensor"}).melt(["sensor", "change"], value_name="time")
    return points.loc[~points["time"].isin(data.times[[0, -1]]), ["sensor", "time", "change"]]


def say_if_peer_is_absent() -> None:
    if not os.environ.get("TRAFFIC_ANOMALY_PYTHON"):
        print(f"\n{PEER} is left out: set TRAFFIC_ANOMALY_PYTHON to the interpreter of an environment that has it.")


def peer_points(data: TrafficData) -> dict[str, pd.DataFrame]:
    """By setting; empty without the peer. It takes minutes."""
    if not (python := os.environ.get("TRAFFIC_ANOMALY_PYTHON")):
        return {}
    readings = data.to_frame().melt(ignore_index=False).dropna().reset_index()
    with TemporaryDirectory() as folder:
        source, target = Path(folder, "readings.parquet"), Path(folder, "points.parquet")
        readings.to_parquet(source)
        try:
            subprocess.run([python, "-I", _SCRIPT, source, target], check=True, stdout=subprocess.DEVNULL)
        except (OSError, subprocess.CalledProcessError):
            sys.exit(f"TRAFFIC_ANOMALY_PYTHON names {python}, which could not run traffic-anomaly.")
        points = pd.read_parquet(target).assign(change=0)
    return {f"{PEER}, {name}": part.drop(columns="setting") for name, part in points.groupby("setting", observed=False)}
