"""Find the grid that the stamps lie on, and the point of it that each belongs to."""

import numpy as np
import pandas as pd

from datamodules.clock import DAY, HOUR, calendar_step, describe_seconds, months_in
from datamodules.errors import InputError
from datamodules.notes import Notes

_ROUND = np.array(
    [1, 2, 5, 10, 15, 20, 30]
    + [60 * n for n in (1, 2, 3, 5, 6, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720)]
    + [DAY, 7 * DAY]
)
_SLACK, _LEEWAY = 0.25, 0.1  # of a step
_FEW = 5  # stamps, which say less of their grid than a model's history does


def usual_step(series: list[np.ndarray]) -> int:
    """In seconds, from the stamps of a few sensors. Zero if none has two."""
    gaps = np.concatenate([np.diff(np.unique(seconds)) for seconds in series])
    if not len(gaps):
        return 0
    if np.median(gaps) > 7 * DAY and (step := calendar_step(_dates(np.unique(np.concatenate(series))))):
        return step
    lengths, counts = np.unique(gaps, return_counts=True)
    commonest, common = int(lengths[counts.argmax()]), int(np.gcd.reduce(lengths))
    nearest = _ROUND[np.abs(np.log(gaps[:, None] / _ROUND)).argmin(axis=1)]
    rounded = int(pd.Series(nearest).mode()[0])
    if counts.max() >= 0.8 * len(gaps):
        return commonest
    if np.mean(np.abs(gaps / rounded - 1) <= _SLACK) >= 0.6:  # regular, but for some jitter
        return rounded
    return common if common >= 20 else rounded  # a thin sample of a grid


def grid_step(series: list[np.ndarray], seconds: np.ndarray, notes: Notes) -> int:
    """The step that the stamps show; that of the earlier data if they are few, and fit it. `seconds` has them all."""
    step, earlier = usual_step(series) or usual_step([seconds]), notes.earlier.get("grid_step")
    if earlier and len(stamps := np.unique(seconds)) <= _FEW:
        steps = np.diff(stamps) / earlier
        fits = (np.abs(steps - steps.round()) <= _SLACK + _LEEWAY).all() and not 0 < step < (1 - _SLACK) * earlier
        steadily_longer = len(steps) > 1 and np.ptp(steps.round()) == 0 and steps[0].round() > 1
        if fits and not steadily_longer:
            step = earlier
    notes.recipe["grid_step"] = step
    return step


def month_starts(seconds: np.ndarray, step: int, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Where each stamp's calendar step begins and ends, if one begins `first` months after January 1970."""
    length = months_in(step)
    months = (seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) - first) // length * length
    start, end = (
        (months + first + later).astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)
        for later in (0, length)
    )
    return start, end


def _dates(seconds: np.ndarray) -> pd.DatetimeIndex:
    """Of stamps that are months apart. A local midnight in UTC is on the evening before, unlike a last minute."""
    evening = (seconds % DAY >= DAY // 2 + HOUR) & (seconds % (HOUR // 2) == 0)
    return pd.DatetimeIndex(((seconds // DAY + evening) * DAY).astype("datetime64[s]"))


def _snap_to_months(seconds: np.ndarray, weights: np.ndarray, step: int) -> np.ndarray:
    """A stamp on the last day of a month ends its step, and any other begins it."""
    dates, length = _dates(seconds), months_in(step)
    phase = int(np.bincount((dates.year * 12 + dates.month - 1 - 1970 * 12) % length, weights).argmax())
    closing = weights[dates.is_month_end].sum() > weights.sum() / 2
    return month_starts(dates.to_numpy().astype(np.int64), step, phase + closing)[0]


def snap(seconds: np.ndarray, weights: np.ndarray, step: int, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Each stamp's nearest point on the grid, and whether it is near enough. `weights` counts their readings."""
    if months_in(step):
        return _snap_to_months(seconds, weights, step), np.ones(len(seconds), dtype=bool)
    phases, position = np.unique(seconds % step, return_inverse=True)
    shares = np.bincount(position, weights) / weights.sum()
    phase = int(phases[shares.argmax()])
    if shares.max() < 0.5:  # no one phase leads, so take their mean on the circle, and a whole one if it is near
        phase = round(np.angle(shares @ np.exp(2j * np.pi * phases / step)) / (2 * np.pi) * step)
        phase = 0 if abs(phase) < _SLACK * step else phase
    if step == notes.earlier.get("grid_step") and (earlier := notes.earlier.get("grid_phase")) is not None:
        phase = earlier if abs((phase - earlier + step // 2) % step - step // 2) <= _SLACK * step else phase
    notes.recipe["grid_phase"] = phase
    snapped = (seconds - phase + step // 2) // step * step + phase
    near = np.abs(snapped - seconds) <= max(_SLACK * step, HOUR * (step >= DAY)) + _LEEWAY * step
    if weights[~near].sum() > 0.05 * weights.sum():
        raise InputError(
            f"The times are mostly {describe_seconds(step)} apart, but many lie between; "
            "put them on a grid with `resample`."
        )
    return snapped, near
