"""The tables of a run's folder."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from datamodules.data import TrafficData
from datamodules.readers.arrays.challenge import TIME_FORMAT
from zoo.result import Detection

_CELLS_PER_GROUP = 2**21


def write_scores(found: Detection, path: Path) -> None:
    """One row per observed reading, in order of time."""
    arrays = {
        "value": found.data.values,
        "expected": found.expected.to_numpy(),
        "score": found.scores.to_numpy(),
        "flag": found.flags.to_numpy(),
    }
    _write_cells(found.data, arrays, found.data.observed, path)


def write_reconstruction(data: TrafficData, mean: pd.DataFrame, deviation: pd.DataFrame, path: Path) -> None:
    """One row per time and sensor, observed or not."""
    arrays = {"value": data.values, "expected": mean.to_numpy(), "deviation": deviation.to_numpy()}
    _write_cells(data, arrays, np.ones_like(data.observed), path)


def write_submission(found: Detection, path: Path) -> None:
    """The ATD challenge's file: one row per observed reading."""
    columns, rows = np.nonzero(found.data.observed.T)
    stamps, ids = found.data.times.strftime(TIME_FORMAT), pd.Index(found.data.sensors).map(_defuse)
    table = pd.DataFrame(
        {"Timestamp": stamps[rows], "ID": ids[columns], "Anomaly": found.flags.to_numpy()[rows, columns]}
    )
    table.to_csv(path, index=False)


def _write_cells(data: TrafficData, arrays: dict[str, np.ndarray], wanted: np.ndarray, path: Path) -> None:
    times, sensors = pa.array(data.times), pa.array(data.sensors, pa.string())
    numbers = [(name, pa.bool_() if name == "flag" else pa.float64()) for name in arrays]
    schema = pa.schema([("time", times.type), ("sensor", pa.string()), *numbers])
    size = max(1, _CELLS_PER_GROUP // len(sensors))
    with pq.ParquetWriter(path, schema, use_dictionary=["time", "sensor", "value"]) as writer:
        for first in range(0, len(times), size):
            rows, columns = np.nonzero(wanted[first : first + size])
            rows += first
            cells = [pa.array(array[rows, columns], from_pandas=True) for array in arrays.values()]
            writer.write_table(pa.table([times.take(rows), sensors.take(columns), *cells], schema=schema))


def flatten(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with each list in it as one text."""
    lists = [name for name in table if len(table) and isinstance(table[name].iloc[0], list)]
    return table.assign(**{name: table[name].map(lambda items: "; ".join(map(str, items))) for name in lists})


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    table = flatten(table)
    texts = table.select_dtypes(include=["object", "string"])
    table.assign(**{name: texts[name].map(_defuse) for name in texts}).to_csv(path, index=False, float_format="%.8g")


def _defuse(cell: object) -> object:
    # Some spreadsheets split at semicolons, so what follows one may begin a cell too.
    return re.sub(r"(^|[;\t\r\n])(\s*)(?=[=+\-@])", r"\1\2'", cell) if isinstance(cell, str) else cell
