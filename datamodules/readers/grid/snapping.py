"""Find the grid that the stamps lie on, and the point of it that each belongs to."""

import numpy as np
import pandas as pd

from datamodules.clock import DAY, HOUR, describe_seconds
from datamodules.errors import InputError

_ROUND = np.array(
    [1, 2, 5, 10, 15, 20, 30]
    + [60 * n for n in (1, 2, 3, 5, 6, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720)]
    + [DAY, 7 * DAY]
)
_SLACK = 0.25  # of a step


def usual_step(series: list[np.ndarray]) -> int:
    """In seconds, from the stamps of a few sensors. Zero if none has two."""
    gaps = np.concatenate([np.diff(np.unique(seconds)) for seconds in series])
    if not len(gaps):
        return 0
    lengths, counts = np.unique(gaps, return_counts=True)
    commonest, common = int(lengths[counts.argmax()]), int(np.gcd.reduce(lengths))
    nearest = _ROUND[np.abs(np.log(gaps[:, None] / _ROUND)).argmin(axis=1)]
    rounded = int(pd.Series(nearest).mode()[0])
    if counts.max() >= 0.8 * len(gaps):
        return commonest
    if np.mean(np.abs(gaps / rounded - 1) <= _SLACK) >= 0.6:  # regular, but for some jitter
        return rounded
    return common if common >= 20 else rounded  # a thin sample of a grid


def snap(seconds: np.ndarray, weights: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Each stamp's nearest point on the grid, and whether it is near enough. `weights` counts their readings."""
    phases, position = np.unique(seconds % step, return_inverse=True)
    shares = np.bincount(position, weights) / weights.sum()
    phase = int(phases[shares.argmax()])
    if shares.max() < 0.5:  # no one phase leads, so take their mean on the circle, and a whole one if it is near
        phase = round(np.angle(shares @ np.exp(2j * np.pi * phases / step)) / (2 * np.pi) * step)
        phase = 0 if abs(phase) < _SLACK * step else phase
    snapped = (seconds - phase + step // 2) // step * step + phase
    near = np.abs(snapped - seconds) <= max(_SLACK * step, HOUR * (step >= DAY)) + 0.1 * step
    if weights[~near].sum() > 0.05 * weights.sum():
        raise InputError(
            f"The times are mostly {describe_seconds(step)} apart, but many lie between; "
            "put them on a grid with `resample`."
        )
    return snapped, near
