"""The scores of a model with `calibrated`: a residual in units of the usual one at that level and hour.

The level of traffic does not tell everything: the flank of a rush hour is less certain than a noon that is as busy.
"""

from torch import Tensor

from datamodules.clock import DAY, HOUR
from zoo.alarms.spread import spread_at, standardise
from zoo.inputs.readings import Readings

_HOURS = DAY // HOUR
_MOST = 2  # spreads; an anomaly counts as no more than this
_PRIOR = 30  # an hour with this many readings leans halfway on the sensor's other hours
_EVENED = 0.25  # towards the sensor's mean spread, or a few vehicles more at night would rank with a jam by day


def fit_hours(readings: Readings, expected: Tensor, spread: Tensor) -> Tensor:
    """(48, N) the factor on a sensor's spread in each hour of a workday, and then of a weekend's day."""
    sizes = standardise(readings.values, expected, spread).clamp_(max=_MOST)
    sizes /= sizes.nanmean(dim=0)
    total, count = (
        sizes.new_full((2 * _HOURS, sizes.shape[1]), _PRIOR).index_add_(0, _hour(readings), part)
        for part in (sizes.nan_to_num(), (~sizes.isnan()).to(sizes.dtype))
    )
    return total / count


def calibrated_scores(readings: Readings, expected: Tensor, spread: Tensor, hours: Tensor) -> Tensor:
    """(T, N). No hour counts as calmer than the sensor's calmest level, which keeps the floor of `fit_spread`."""
    usual = (spread_at(expected, spread) * hours[_hour(readings)]).lerp_(spread[1].mean(dim=1), _EVENED)
    return (readings.values - expected).abs_().div_(usual.clamp_(min=spread[1].amin(dim=1)))


def _hour(readings: Readings) -> Tensor:
    return readings.clock % DAY // HOUR + _HOURS * readings.weekend
