"""Clean wide and long tables in CSV and Parquet."""

from pathlib import Path

import pandas as pd

from datamodules.errors import InputError, require, some
from datamodules.readers.files import reading

_TIME_NAMES = ("time", "timestamp", "datetime", "date_time", "date")
_SENSOR_NAMES = ("sensor", "sensor_id", "station", "id")
_LABEL_NAMES = ("label", "anomaly")


def read_table(
    path: Path, time: str | None, sensor: str | None, value: str | None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The values as time x sensor, and the labels likewise if the table has them."""
    with reading(path, "a table"):
        if path.suffix.lower() in (".parquet", ".pq"):
            frame = pd.read_parquet(path)
            frame = frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex))
        else:
            header = pd.read_csv(path, nrows=0).columns
            frame = pd.read_csv(path, dtype={_column(header, sensor, _SENSOR_NAMES): str})
    time = _column(frame.columns, time, _TIME_NAMES) or frame.columns[0]
    sensor = _column(frame.columns, sensor, _SENSOR_NAMES)
    require(not pd.api.types.is_numeric_dtype(frame[time]), f"{path} has no time column; name it with `time`.")
    with reading(path, "a table with ISO time stamps"):
        frame[time] = pd.to_datetime(frame[time], format="ISO8601")
    if sensor is None:
        return frame.set_index(time), None
    label = _column(frame.columns, None, _LABEL_NAMES)
    others = [name for name in frame.columns if name not in (time, sensor, label)]
    value = _column(frame.columns, value, ("value",)) or (others[0] if len(others) == 1 else None)
    require(value, f"Choose the column to read from {path} with `value`: {some(others)}.")
    require(not frame.duplicated([time, sensor]).any(), f"{path} has several rows for one sensor and time.")
    wide = frame.pivot(index=time, columns=sensor)
    return wide[value], wide[label] if label else None


def _column(columns: pd.Index, chosen: str | None, usual: tuple[str, ...]) -> str | None:
    if chosen is not None and chosen not in columns:
        raise InputError(f"There is no column {chosen!r}; the table has {some(columns, 10)}.")
    return chosen or next((column for name in usual for column in columns if str(column).lower() == name), None)
