"""What a sensor measures, as far as its readings tell, and which readings cannot be true."""

import numpy as np

from datamodules.clock import DAY, HOUR
from zoo.findings.arrays import evenly, mean, quantile

_SAMPLE = 3000  # rows
_FASTEST_TRAFFIC, _FASTEST_READING = 160, 250  # in km/h or mph: of an ordinary reading, and of any
_QUIET_NIGHT = 0.6  # a count at night is under this share of one by day; a speed is not
_PAST_THE_PEAK, _PAST_THE_ORDINARY = 20, 1000  # the second holds where overflows are a part of the peak
_LEAST_PEAK = 5  # a few vehicles at once are possible anywhere


def judge_readings(values: np.ndarray, clock: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(N,) each: whether the readings are counts, whether they are speeds, and the highest that is possible."""
    rows = evenly(len(values), _SAMPLE)
    sample, hour = values[rows], clock[rows] % DAY // HOUR
    low, middle, ordinary, peak = quantile(sample, np.array([0.02, 0.5, 0.75, 0.98])).T
    held = np.minimum(sample, peak)
    night, day = mean(held[(hour >= 1) & (hour < 5)], 0), mean(held[(hour >= 8) & (hour < 19)], 0)
    whole = ~(sample % 1 > 0).any(axis=0)
    votes = (night < _QUIET_NIGHT * day) | (
        whole & ((peak > _FASTEST_TRAFFIC) | (low < 0.1 * peak) & (middle < 0.7 * peak))
    )
    votes &= ~((low > 0.6 * middle) & (peak - middle > 2 * (middle - low)))  # travel times crowd above their least
    counts = np.full(len(peak), 2 * votes[peak > 0].sum() >= (peak > 0).sum())

    busy = quantile(np.where(sample > 0, sample, np.nan), 0.75)
    ceiling = np.minimum(
        np.where(counts, _PAST_THE_PEAK * np.fmax(peak, _LEAST_PEAK), np.inf),
        _PAST_THE_ORDINARY * np.fmax(busy, _LEAST_PEAK),
    )
    # Speeds crowd under the limit.
    speeds = ~counts & (peak <= _FASTEST_TRAFFIC) & (ordinary > 20) & (peak - middle < middle - low)
    speeds[:] = 2 * speeds.sum() >= max(1, (peak > 0).sum()) and not (peak > _FASTEST_READING).any()
    ceiling[speeds] = _FASTEST_READING
    ceiling[~(low >= 0)] = np.inf  # what is often negative is no count or speed
    return counts, speeds, ceiling


def impossible(values: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """(T, N) boolean."""
    return (values > ceiling) | (values < np.where(np.isfinite(ceiling), 0, -np.inf))
