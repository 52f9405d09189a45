"""The ATD challenge's definition of an anomaly: three deviations from the mean of a slice.

A slice is one sensor at one hour of one weekday.
"""

from typing import Literal

import numpy as np

from datamodules.clock import HOUR, WEEK, wall_clock
from datamodules.data import TrafficData

Rule = Literal["organisers", "paper"]


def slice_deviations(data: TrafficData, rule: Rule) -> np.ndarray:
    """(T, N) how many standard deviations each detrended reading lies from the mean of its slice.

    The organisers take one linear trend per sensor and the sample deviation. He et al. take a trend
    per slice and the population deviation. Zero where a slice does not vary.
    """
    clock = wall_clock(data.times)
    weeks = (clock - clock[0]) / WEEK
    values = _detrend(data.values, weeks) if rule == "organisers" else data.values
    size = np.abs(np.nan_to_num(data.values)).max(axis=0)
    hour = clock % WEEK // HOUR
    deviations = np.zeros_like(values)
    for rows in (np.flatnonzero(hour == each) for each in np.unique(hour)):
        centred = _detrend(values[rows], weeks[rows]) if rule == "paper" else _centre(values[rows])
        count = np.isfinite(centred).sum(axis=0) - (rule == "organisers")
        spread = np.sqrt(np.nansum(centred**2, axis=0) / np.maximum(count, 1))
        deviations[rows] = centred / np.where(spread > 1e-9 * size, spread, np.inf)
    return deviations


def label_slices(data: TrafficData, rule: Rule) -> np.ndarray:
    return np.abs(slice_deviations(data, rule)) >= 3


def _centre(values: np.ndarray) -> np.ndarray:
    return values - np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)


def _detrend(values: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """What is left of each column after its least-squares line."""
    values, when = _centre(values), _centre(np.where(np.isnan(values), np.nan, weeks[:, None]))
    slope = np.nansum(values * when, axis=0) / np.maximum(np.nansum(when**2, axis=0), 1e-12)
    return values - slope * when
