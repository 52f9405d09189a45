"""Time stamps as wall-clock seconds, and the step between them."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from datamodules.errors import InputError

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY

MONDAY = 4 * DAY  # 1970-01-05


def wall_clock(times: pd.DatetimeIndex) -> np.ndarray:
    """Seconds on the local clock since a Monday midnight, so that `% DAY` and `% WEEK` make sense."""
    return times.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64) - MONDAY


def from_wall_clock(clock: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((clock + MONDAY).astype("datetime64[s]"), name="time")


def elapsed_steps(times: pd.DatetimeIndex, step: pd.Timedelta) -> np.ndarray:
    """How many steps after the first each stamp comes. A clock change is no gap."""
    return np.rint((times - times[0]) / max(step, pd.Timedelta(seconds=1))).to_numpy(np.int64)


def infer_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    """The step of the grid that sorted `times` lie on. Zero for a single stamp."""
    gaps = np.diff(wall_clock(times))
    if not gaps.any():
        if len(gaps):
            raise InputError("The time stamps are less than a second apart; resample them first.")
        return pd.Timedelta(0)
    lengths, counts = np.unique(np.abs(gaps[gaps != 0]), return_counts=True)
    usual, common = int(lengths[counts.argmax()]), int(np.gcd.reduce(lengths))
    strays = gaps % usual != 0
    thinly_sampled = strays.mean() > 0.2 and (common >= 60 or common == lengths[0])
    if strays.any() and not thinly_sampled:
        raise InputError(
            f"The time stamps are {describe_seconds(usual)} apart, but {times[strays.argmax() + 1]} "
            "is off that grid; resample them first."
        )
    return pd.Timedelta(seconds=common)


def describe_seconds(seconds: float) -> str:
    """A length of time in the largest unit that measures it exactly."""
    for length, unit in ((DAY, "day"), (HOUR, "hour"), (60, "minute")):
        if seconds >= length and seconds % length == 0:
            count = int(seconds // length)
            return f"{count} {unit}{'s' * (count != 1)}"
    return f"{seconds:g} second{'s' * (seconds != 1)}"


def parse_stamp(text: str, option: str) -> pd.Timestamp:
    """A date or time that the user gave as `option`."""
    try:
        stamp = pd.Timestamp(text)
    except (ValueError, OverflowError):
        stamp = pd.NaT
    if stamp is pd.NaT:
        raise InputError(f"`{option}` must be a date such as 2024-05-01 or 2024-05-01T06:00, not {text!r}.")
    return stamp


def parse_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"`timezone` must be a name such as Europe/Paris or UTC, not {name!r}.") from None
    return name


def parse_length(text: str, option: str) -> pd.Timedelta:
    """A length of time that the user gave as `option`."""
    try:
        length = pd.Timedelta(text.replace("d", "D") if text[-1:] == "d" else text)
    except (ValueError, OverflowError):
        length = pd.NaT
    if length is pd.NaT or length < pd.Timedelta(seconds=1):
        raise InputError(f"`{option}` must be a length of time such as 5min, 1h or 1D, not {text!r}.")
    return length
