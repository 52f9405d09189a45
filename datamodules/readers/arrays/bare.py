"""Files of bare numbers, and the time stamps that they lack."""

from pathlib import Path

import numpy as np
import pandas as pd

from datamodules.clock import parse_length, parse_stamp
from datamodules.errors import InputError, require
from datamodules.readers import limits
from datamodules.readers.files.failures import reading


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The numeric arrays in a mat, npz or npy file, by name."""
    with reading(path, "an array file"):
        if path.suffix.lower() == ".mat":
            from scipy.io import loadmat

            named = loadmat(path)
        elif path.suffix.lower() == ".npy":
            named = {path.stem: np.load(path, allow_pickle=False)}
        else:
            with np.load(path, allow_pickle=False) as archive:
                limits.require_unpacked(
                    sum(each.file_size for each in archive.zip.infolist()), path.stat().st_size, path
                )
                named = dict(archive)
    arrays = {
        name: array
        for name, array in named.items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "fiub" and array.size > 1
    }
    require(arrays, f"{path} holds no array of numbers.")
    return arrays


def stamp_rows(rows: int, start: pd.Timestamp, step: pd.Timedelta) -> pd.DatetimeIndex:
    return pd.date_range(start, periods=rows, freq=step)


def stamp_days(
    days: int, slots: int, start: pd.Timestamp, step: pd.Timedelta, weekdays_only: bool = False
) -> pd.DatetimeIndex:
    """Stamps for so many slots on each of so many days, each day beginning at `start`'s time of day."""
    require(slots * step <= pd.Timedelta(days=1), f"{slots} slots of {step} do not fit into a day.")
    mornings = pd.date_range(start, periods=days, freq="B" if weekdays_only else "D")
    return mornings.repeat(slots) + pd.to_timedelta(np.tile(np.arange(slots), days) * step.to_timedelta64())


def start_and_step(path: Path | str, start: str | None, step: str | None) -> tuple[pd.Timestamp, pd.Timedelta]:
    if start is None or step is None:
        raise InputError(f"{path} has no time stamps; give the first with `start` and their step with `step`.")
    return parse_stamp(start, "start"), parse_length(step, "step")
