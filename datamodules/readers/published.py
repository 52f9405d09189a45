"""What the public datasets' files do not say of themselves: their axes, first stamp and step."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from datamodules.clock import parse_length, parse_stamp
from datamodules.errors import InputError, require, some
from datamodules.readers.arrays import read_arrays, stamp_days, stamp_rows
from datamodules.readers.files import reading

PEMS_STARTS = {"PEMS03": "2018-09-01", "PEMS04": "2018-01-01", "PEMS07": "2017-05-01", "PEMS08": "2016-07-01"}
_PEMS_BY_SIZE = {358: "PEMS03", 307: "PEMS04", 883: "PEMS07", 170: "PEMS08"}
_PEMS_CHANNELS = ("flow", "occupancy", "speed")


def read_array_file(path: Path, start: str | None, step: str | None, value: str | None) -> pd.DataFrame:
    """Time x sensor, from a public array file, or from any (time, sensor) or (sensor, day, slot) array."""
    arrays = read_arrays(path)
    if value in arrays:
        arrays, value = {value: arrays[value]}, None
    require(len(arrays) == 1, f"{path} holds several arrays ({some(arrays)}); choose one with `value`.")
    ((key, array),) = arrays.items()
    usual_start = usual_step = columns = None
    if key == "data" and array.ndim == 3:  # PEMS0x: (time, sensor, channel)
        usual_start, usual_step = _pems_start(path, array.shape[1]), "5min"
        array, columns = _pems_channels(array, value)
    elif value is not None:
        raise InputError(f"{path} holds only the array {key!r}, and no {value!r}.")
    elif key == "T" and array.ndim == 3:  # PEMS0x: (slot, day, sensor)
        array = array.transpose(2, 1, 0)
        usual_start, usual_step = _pems_start(path, len(array)), f"{86400 / array.shape[2]}s"
    elif key == "data_matrix" and array.ndim == 2:  # Seattle: (sensor, hour)
        array, usual_start, usual_step = array.T, "2015-01-01", "1h"
    elif key == "arr_0" and array.shape[2:] == (288,):  # Seattle: (sensor, day, slot)
        usual_start, usual_step = "2015-01-01", "5min"
    elif key == "tensor" and array.shape[2:] == (108,):  # Hangzhou: (station, day, slot)
        usual_start, usual_step = "2019-01-01 06:00", "10min"
    require(array.ndim <= 3, f"The array in {path} has {array.ndim} axes, and at most 3 can be read.")

    first, length = timing(path, start or usual_start, step or usual_step)
    if array.ndim == 3:
        times = stamp_days(array.shape[1], array.shape[2], first, length)
        return pd.DataFrame(array.reshape(len(array), -1).T, times)
    return pd.DataFrame(array, stamp_rows(len(array), first, length), columns)


def read_stampless_csv(path: Path, start: str | None, step: str | None) -> pd.DataFrame | None:
    """The two public CSV files without a time column, known by their names. None for any other file."""
    name = path.name.lower()
    if name == "los_speed.csv":
        with reading(path, "CSV"):
            frame = pd.read_csv(path)
        return frame.set_axis(stamp_rows(len(frame), *timing(path, start or "2012-03-01", step or "5min")))
    if re.fullmatch(r"pemsd7\.csv|(pemsd7_)?v_(228|1026)\.csv", name):
        with reading(path, "CSV"):
            first_row, _, rest = path.read_text().partition("\n")
            # Copies that went through pandas took this row for a header, and numbered its repeated values.
            first_row = re.sub(r"(e[+-]\d+)\.\d+", r"\1", first_row)
            frame = pd.read_csv(io.StringIO(f"{first_row}\n{rest}"), header=None)
        first, length = timing(path, start or "2012-05-01", step or "5min")
        slots = pd.Timedelta(days=1) // length
        times = stamp_days(-(-len(frame) // slots), slots, first, length, weekdays_only=True)
        return frame.set_axis(times[: len(frame)])
    return None


def marks_missing_with_zero(path: Path) -> bool:
    """Whether this is one of the speed sets in which 0 stands for a missing reading."""
    return re.fullmatch(r"(metr.la|pems.bay).*\.h5", path.name.lower()) is not None


def timing(path: Path, start: str | None, step: str | None) -> tuple[pd.Timestamp, pd.Timedelta]:
    if start is None or step is None:
        raise InputError(f"{path} has no time stamps; give the first with `start` and their step with `step`.")
    return parse_stamp(start, "start"), parse_length(step, "step")


def _pems_start(path: Path, sensors: int) -> str | None:
    named = re.search(r"PEMS0[3478]", path.name.upper())
    return PEMS_STARTS.get(named[0] if named else _PEMS_BY_SIZE.get(sensors, ""))


def _pems_channels(array: np.ndarray, value: str | None) -> tuple[np.ndarray, list[str] | None]:
    channels = _PEMS_CHANNELS[: array.shape[2]]
    if value == "all":
        columns = [f"{sensor} {channel}" for sensor in range(array.shape[1]) for channel in channels]
        return array[:, :, : len(channels)].reshape(len(array), -1), columns
    require((value or "flow") in channels, f"This PEMS set has no {value}; it has {some(channels)}.")
    return array[:, :, channels.index(value or "flow")], None
