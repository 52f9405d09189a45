"""What the public datasets' files do not say of themselves: their axes, first stamp and step."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from datamodules.errors import InputError, require, some
from datamodules.readers.arrays.bare import read_arrays, stamp_days, stamp_rows, start_and_step
from datamodules.readers.arrays.hdf5 import SUFFIXES, read_hdf5
from datamodules.readers.arrays.pickles import read_pickle
from datamodules.readers.files.failures import reading
from datamodules.readers.files.unpacking import ARRAYS
from datamodules.readers.options import Columns

PEMS_STARTS = {"PEMS03": "2018-09-01", "PEMS04": "2018-01-01", "PEMS07": "2017-05-01", "PEMS08": "2016-07-01"}
_PEMS_BY_SIZE = {358: "PEMS03", 307: "PEMS04", 883: "PEMS07", 170: "PEMS08"}
_PEMS_CHANNELS = ("flow", "occupancy", "speed")


def is_array_file(path: Path) -> bool:
    """Whether `read_frame` is for this file. The public files without stamps or a suffix are known by name."""
    names = r"speed_matrix_2015|los_speed\.csv|pemsd7\.csv|(pemsd7_)?v_(228|1026)\.csv"
    return path.suffix.lower() in ARRAYS or re.fullmatch(names, path.name.lower()) is not None


def read_frame(path: Path, start: str | None, step: str | None, value: Columns) -> tuple[pd.DataFrame, bool]:
    """The file's table, and whether `value` was used to choose it."""
    suffix = path.suffix.lower()
    if suffix in (".mat", ".npz", ".npy"):
        name = value if value is None or isinstance(value, str) else value[0]
        return _read_array_file(path, start, step, name), True
    if suffix in SUFFIXES:
        return read_hdf5(path), False
    if suffix == ".csv":
        return _read_stampless_csv(path, start, step), False
    frame = read_pickle(path)
    require(isinstance(frame, pd.DataFrame), f"{path} holds no table.")
    return frame, False


def _read_array_file(path: Path, start: str | None, step: str | None, value: str | None) -> pd.DataFrame:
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

    first, length = start_and_step(path, start or usual_start, step or usual_step)
    if array.ndim == 3:
        times = stamp_days(array.shape[1], array.shape[2], first, length)
        return pd.DataFrame(array.reshape(len(array), -1).T, times)
    return pd.DataFrame(array, stamp_rows(len(array), first, length), columns)


def _read_stampless_csv(path: Path, start: str | None, step: str | None) -> pd.DataFrame:
    with reading(path, "CSV"):
        if path.name.lower() == "los_speed.csv":
            frame = pd.read_csv(path)
            return frame.set_axis(stamp_rows(len(frame), *start_and_step(path, start or "2012-03-01", step or "5min")))
        first_row, _, rest = path.read_text().partition("\n")
        # Copies of PeMSD7 that went through pandas took this row for a header, and numbered its repeated values.
        first_row = re.sub(r"(e[+-]\d+)\.\d+", r"\1", first_row)
        frame = pd.read_csv(io.StringIO(f"{first_row}\n{rest}"), header=None)
    first, length = start_and_step(path, start or "2012-05-01", step or "5min")
    slots = max(1, pd.Timedelta(days=1) // length)
    return frame.set_axis(stamp_days(-(-len(frame) // slots), slots, first, length, weekdays_only=True)[: len(frame)])


def marks_missing_with_zero(path: Path) -> bool:
    """Whether this is one of the speed sets in which 0 stands for a missing reading."""
    return re.fullmatch(r"(metr.la|pems.bay).*\.h5", path.name.lower()) is not None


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
