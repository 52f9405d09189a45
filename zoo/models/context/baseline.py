"""What a sensor usually does at a time of the week, and how far it usually strays. All for a few sensors at once."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from datamodules.clock import DAY, WEEK
from zoo.numerics.groups import group_sum
from zoo.numerics.robust import stack_groups
from zoo.readings import Readings

DRIFT_DAYS = 21  # either side; a level that lasts longer is the new normal
_SMOOTH_SECONDS, _SPREAD_SECONDS = 540, 800
_CLIP = 2.5  # in spreads: no reading moves an average further
_LIMITS, _OUTLIER, _SHRINK = (2.5, 2.0, 2.0), 2.7, 0.3  # outliers count as so many mean distances
_WOBBLE = 0.08  # a change of level well under this is weather or school holidays, not drift
_WEEKS_FOR_WEEKDAYS = 5


class Calendar:
    """Each step's day, and its slot among 7 x `daily`. A public holiday counts as a Sunday."""

    def __init__(self, readings: Readings) -> None:
        self.step, self.daily = readings.step, readings.slots_in(DAY)
        self.holiday = torch.zeros_like(readings.weekend) if readings.holiday is None else readings.holiday
        self.weekday = (readings.clock % WEEK // DAY).masked_fill(self.holiday, 6)
        self.time = readings.slot(DAY)
        self.slot, self.slots = self.weekday * self.daily + self.time, 7 * self.daily
        self.dates, self.day = torch.unique(readings.clock // DAY, return_inverse=True)

    def per_step(self, table: Tensor) -> Tensor:
        """From (slots, n) to (T, n)."""
        return table.contiguous().index_select(0, self.slot)

    def per_slot(self, table: Tensor) -> Tensor:
        return group_sum(table, self.slot, self.slots)

    def smooth(self, table: Tensor, seconds: float) -> tuple[Tensor, float]:
        """A Gaussian blur along the week of a (slots, n) table, and the weight that a slot keeps of its own."""
        width = seconds / self.step
        weights = [0.6065 ** ((shift / width) ** 2) for shift in range(int(2.5 * width) + 1)]
        total = 2 * sum(weights) - 1
        smoothed = table / total
        for shift, weight in enumerate(weights[1:], 1):
            smoothed.add_(table.roll(shift, 0), alpha=weight / total).add_(table.roll(-shift, 0), alpha=weight / total)
        return smoothed, 1 / total


class Week(NamedTuple):
    """(slots, n) each.

    Attributes:
        median: Of the readings at their usual level.
        reach: How far from the median a reading may pull an average.
        total, number: The sum and count of the training readings, held within that reach.
    """

    median: Tensor
    reach: Tensor
    total: Tensor
    number: Tensor

    def held(self, values: Tensor, calendar: Calendar) -> Tensor:
        """`values` within reach of the median, and zero where missing."""
        return values.clamp(
            calendar.per_step(self.median - self.reach), calendar.per_step(self.median + self.reach)
        ).nan_to_num_()


def drift(values: Tensor, seen: Tensor, usual: Tensor, calendar: Calendar, causal: bool) -> Tensor:
    """(T, n) a slow factor: the median, over the surrounding days, of each day's total against its `usual` one."""
    days = len(calendar.dates)
    observed, expected = (
        group_sum(table, calendar.day, days) for table in (values.nan_to_num(), calendar.per_step(usual).mul_(seen))
    )
    ratio = (observed / expected).where((expected > 0) & (observed > 0), torch.nan)
    before, after = (DRIFT_DAYS, -1) if causal else (DRIFT_DAYS, DRIFT_DAYS)
    # Toward an end the window keeps its width where it can, or a week of school holidays there would pass for drift.
    width = before + after + 1
    rows = torch.arange(days, device=values.device)
    first = rows - before if causal else (rows - before).clamp(0, max(0, days - width))
    starts, which = torch.unique(first if causal else first - first % 3, return_inverse=True)
    windows = F.pad(ratio, (0, 0, before, width), value=torch.nan).unfold(0, width, 1)[starts + before]
    factor = windows.nanmedian(dim=2).values.where((~windows.isnan()).sum(dim=2) >= 7, 1)
    change = factor.clamp(0.05, 20).log()
    return (change * (1 - (-((change / _WOBBLE) ** 2)).exp())).exp().index_select(0, which[calendar.day])


def learn_week(values: Tensor, seen: Tensor, calendar: Calendar) -> Week:
    number = calendar.per_slot(seen)
    if float(number.mean(dim=1).max()) >= _WEEKS_FOR_WEEKDAYS:
        median = _medians(values, calendar.slot, calendar.slots)
    else:
        by_kind = _medians(values, (calendar.weekday >= 5) * calendar.daily + calendar.time, 2 * calendar.daily)
        median = by_kind.view(2, calendar.daily, -1)[[0, 0, 0, 0, 0, 1, 1]].flatten(0, 1)
    distance = (values - calendar.per_step(median)).abs_().nan_to_num_()
    # One reading in each group is its own median, so it says nothing of the spread.
    reach = _CLIP * 1.25 * spread_table(distance, seen * (distance > 0), calendar)
    # A slot without a median puts no limit on readings that it gets later.
    week = Week(median.nan_to_num(), reach.masked_fill(median.isnan(), 1e30), number, number)
    return week._replace(total=calendar.per_slot(week.held(values, calendar)))


def _medians(values: Tensor, group: Tensor, groups: int) -> Tensor:
    return stack_groups(values, group, groups).nanmedian(dim=1).values


def averages(total: Tensor, number: Tensor, calendar: Calendar) -> tuple[Tensor, Tensor]:
    """(slots, n) each slot's mean, and the weight in it of one of its own readings.

    A slot with few readings leans on the like days, those on all days, and those on the sensor's mean.
    """
    total, own = calendar.smooth(total, _SMOOTH_SECONDS)
    total, number = (
        total.view(7, calendar.daily, -1),
        calendar.smooth(number, _SMOOTH_SECONDS)[0].view(7, calendar.daily, -1),
    )

    def like_days(table: Tensor) -> Tensor:
        return torch.stack([table[:5].sum(dim=0), table[5:].sum(dim=0)])

    mean, leverage = total.sum(dim=(0, 1)) / number.sum(dim=(0, 1)).clamp(min=1e-9), total.new_zeros(())
    for sums, counts, prior in (
        (total.sum(dim=0), number.sum(dim=0), 0.01),
        (like_days(total), like_days(number), 0.1),
    ):
        mean, leverage = (sums + prior * mean) / (counts + prior), (own + prior * leverage) / (counts + prior)
    kinds = [0, 0, 0, 0, 0, 1, 1]
    mean, leverage = (total + mean[kinds]) / (number + 1), (own + leverage[kinds]) / (number + 1)
    return mean.flatten(0, 1), leverage.flatten(0, 1).clamp(max=0.9)


def spread_table(distance: Tensor, seen: Tensor, calendar: Calendar) -> Tensor:
    """(slots, n) the mean of (T, n) `distance`, outliers held back, smoothed and shrunk toward the sensor's own."""
    count = seen.sum(dim=0).clamp(min=1)
    overall = distance.sum(dim=0) / count
    for limit in _LIMITS:
        overall = distance.clamp(max=limit * overall).sum(dim=0) / count
    number = calendar.smooth(calendar.per_slot(seen), _SPREAD_SECONDS)[0]
    total = calendar.smooth(calendar.per_slot(distance.clamp(max=_OUTLIER * overall)), _SPREAD_SECONDS)[0]
    by_time = (total.view(7, calendar.daily, -1).sum(dim=0) + 2 * overall) / (
        number.view(7, calendar.daily, -1).sum(dim=0) + 2
    )
    return torch.lerp((total + 8 * by_time.repeat(7, 1)) / (number + 8), overall, _SHRINK)
