"""Time stamps as wall-clock seconds, and the step between them."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from datamodules.errors import InputError

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
MONTH = 2_629_746
"""The mean month. A step of a whole number of these is a calendar step: its stamps lie whole months apart."""
YEAR = 12 * MONTH

MONDAY = 4 * DAY  # 1970-01-05


_MONTHS_IN = {
    "M": 1,
    "MS": 1,
    "ME": 1,
    "mo": 1,
    "month": 1,
    "Q": 3,
    "QS": 3,
    "quarter": 3,
    "Y": 12,
    "YS": 12,
    "year": 12,
}
_SAME_DAY = 2  # days of the month, by which monthly stamps may differ
_SHORTEST_MONTH = 28 - _SAME_DAY
_MOSTLY = 0.9


def months_in(step: float | pd.Timedelta) -> int:
    """Of a calendar step; zero for any other."""
    months, rest = divmod(step.total_seconds() if isinstance(step, pd.Timedelta) else step, MONTH)
    return 0 if rest else int(months)


def wall_clock(times: pd.DatetimeIndex, step: int = 0) -> np.ndarray:
    """Seconds on the local clock since a Monday midnight, so that `% DAY` and `% WEEK` make sense.

    With a calendar `step`, all months are equally long and count from a January, so that `% YEAR` does.
    """
    local = times.tz_localize(None).to_numpy()
    if months_in(step):
        return local.astype("datetime64[M]").astype(np.int64) * MONTH
    return local.astype("datetime64[s]").astype(np.int64) - MONDAY


def from_wall_clock(clock: np.ndarray, step: int = 0) -> pd.DatetimeIndex:
    stamps = (clock // MONTH).astype("datetime64[M]") if months_in(step) else clock + MONDAY
    return pd.DatetimeIndex(stamps.astype("datetime64[s]"), name="time")


def calendar_step(times: pd.DatetimeIndex) -> int:
    """In seconds, if sorted `times` keep to one day of the month, or to its end. Else zero."""
    gaps = np.diff(wall_clock(times)) / DAY
    if not len(gaps) or np.mean(gaps >= _SHORTEST_MONTH) < _MOSTLY:
        return 0
    days, ends = times.day.to_numpy(), times.is_month_end
    if not (ends.all() or np.ptp(days) == 0):
        alike = max(np.mean(np.abs(days - np.median(days)) <= _SAME_DAY), ends.mean())
        if alike < _MOSTLY or np.ptp(gaps) < 0.5 or not (gaps % 7).any():  # every 30 days, or every four weeks
            return 0
    months = np.diff(wall_clock(times, MONTH)) // MONTH
    lengths, counts = np.unique(months[months > 0], return_counts=True)
    if not len(lengths):
        return 0
    return MONTH * int(lengths[counts.argmax()] if counts.max() >= _MOSTLY * len(gaps) else np.gcd.reduce(lengths))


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
    if (step := calendar_step(times)) and (months := np.diff(wall_clock(times, step))).all():
        return pd.Timedelta(seconds=int(np.gcd.reduce(months)))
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
    for length, unit in ((YEAR, "year"), (MONTH, "month"), (DAY, "day"), (HOUR, "hour"), (60, "minute")):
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


def parse_step(text: str, option: str) -> int:
    """The seconds of a step that the user gave as `option`, which may be in months, quarters or years."""
    match = re.fullmatch(r"([1-9]\d?)? ?([A-Za-z]+?)(?:s|ly)?", text.strip())
    if match and (months := _MONTHS_IN.get(match[2]) or _MONTHS_IN.get(match[2].lower()) or 12 * (match[2] == "y")):
        return int(match[1] or 1) * months * MONTH
    return int(parse_length(text, option).total_seconds())


def parse_length(text: str, option: str) -> pd.Timedelta:
    """A length of time that the user gave as `option`."""
    try:
        length = pd.Timedelta(text.replace("d", "D") if text[-1:] == "d" else text)
    except (ValueError, OverflowError):
        length = pd.NaT
    if length is pd.NaT or length < pd.Timedelta(seconds=1):
        raise InputError(f"`{option}` must be a length of time such as 5min, 1h or 1D, not {text!r}.")
    return length
