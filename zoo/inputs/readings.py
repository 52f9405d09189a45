"""The data as a model sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from datamodules.blocks.table import in_blocks, outer
from datamodules.blocks.views import view
from datamodules.clock import DAY, WEEK
from zoo.numerics.robust import group_median, nanquantile


@dataclass(frozen=True, eq=False)
class Readings:
    """Tensors on the model's device, with the sensors in the order that it was fitted on. Do not change them.

    Attributes:
        values: (T, N) float64, NaN where missing. Only a model that says so is given a table in blocks instead.
        clock: (T,) int64 seconds on the local clock since a Monday midnight.
        step: Seconds from one reading to the next.
        labels: (T, N) boolean. Only while fitting, and only if the data has them.
        holiday: (T,) boolean, if the data has a country.
        wanted: The first row whose result is needed. Those before it are history, and a model may skip them.
        onsets: (T, N) boolean: the steps in which the incidents began, if the labels come from a log.
    """

    values: Tensor
    clock: Tensor
    step: int
    labels: Tensor | None = None
    holiday: Tensor | None = None
    wanted: int = 0
    onsets: Tensor | None = None

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def observed(self) -> Tensor:
        return ~self.values.isnan()

    def slot(self, period: int) -> Tensor:
        """(T,) each step's position in a period of so many seconds, such as `DAY` or `WEEK`."""
        return self.clock % period // self.step

    def slots_in(self, period: int) -> int:
        return -(-period // self.step)

    @cached_property
    def follows(self) -> Tensor:
        """(T,) whether each step comes right after the row before it, and not after a break."""
        return self.clock.diff(prepend=self.clock[:1] - 2 * self.step) <= self.step

    @property
    def weekend(self) -> Tensor:
        return self.clock % WEEK >= 5 * DAY

    @property
    def slot_by_kind(self) -> Tensor:
        """(T,) each step's position in its day; on a weekend, after all those of a workday."""
        return self.slot(DAY) + self.slots_in(DAY) * self.weekend

    @property
    def days(self) -> int:
        """How many calendar days have a step."""
        return len(torch.unique(self.clock // DAY))

    def mean_and_deviation(self) -> tuple[Tensor, Tensor]:
        """(N,) each, to scale by: finite and above zero even where a sensor is constant or has no reading."""
        mean = self.values.nanmean(dim=0).nan_to_num()
        deviation = (self.values - mean).square().nanmean(dim=0).sqrt().nan_to_num()
        deviation = torch.maximum(deviation, 1e-3 * mean.abs())
        return mean, torch.where(deviation > 0, deviation, 1e-3 * deviation.max().clamp(min=1e-9))

    def daily_median(self) -> Tensor:
        """(slots in a day, N) each sensor's median by time of day; its overall one where it has none."""
        medians = group_median(self.values, self.slot(DAY), self.slots_in(DAY))
        return medians.where(~medians.isnan(), nanquantile(self.values, 0.5))

    def weekly_median(self, by_kind: int | None = 2, by_weekday: int | None = 5) -> Tensor:
        """(slots in a week, N) each sensor's median by time of day, as finely as its readings allow.

        Workdays and weekends are told apart where `by_kind` readings exist, and all weekdays where `by_weekday` do.
        """
        daily, weekly = self.slots_in(DAY), self.slots_in(WEEK)
        week = torch.arange(weekly, device=self.clock.device) * self.step
        slot, weekend = week % DAY // self.step, week >= 5 * DAY
        table = self.daily_median()[slot]
        if by_kind:
            finer = group_median(self.values, self.slot_by_kind, 2 * daily, by_kind)[slot + daily * weekend]
            table = table.where(finer.isnan(), finer)
        if by_weekday:
            finer = group_median(self.values, self.slot(WEEK), weekly, by_weekday)
            table = table.where(finer.isnan(), finer)
        return table

    def during(self, rows: slice | Tensor) -> Readings:
        labels = None if self.labels is None else self.labels[rows]
        holiday = None if self.holiday is None else self.holiday[rows]
        onsets = None if self.onsets is None else self.onsets[rows]
        values = view(self.values, rows) if in_blocks(self.values) and isinstance(rows, slice) else self.values[rows]
        return Readings(values, self.clock[rows], self.step, labels, holiday, onsets=onsets)

    def block(self, columns: slice | np.ndarray | None = None, dtype: torch.dtype = torch.float64) -> Readings:
        """These sensors of readings in blocks, or all, loaded. Readings in memory are their own one block."""
        if not in_blocks(self.values):
            return self
        columns = slice(0, self.values.shape[1]) if columns is None else columns
        return replace(self, values=self.part_of(self.values, columns, dtype), labels=None, onsets=None)

    def part_of(self, table: Any, columns: slice | np.ndarray, dtype: torch.dtype | None = None) -> Tensor:
        """One block's `columns` of a (T, N) table that goes with these readings, on their device."""
        if not in_blocks(table):
            return table
        loaded = torch.from_numpy(np.require(outer(table, slice(0, len(table)), columns), requirements="W"))
        return loaded.to(self.clock.device).contiguous().to(dtype or loaded.dtype)

    def select(self, columns: Tensor) -> Readings:
        """A copy with only these sensors."""
        labels = None if self.labels is None else self.labels[:, columns]
        onsets = None if self.onsets is None else self.onsets[:, columns]
        return replace(self, values=self.values[:, columns], labels=labels, onsets=onsets)

    def to(self, device: torch.device) -> Readings:
        moved: dict[str, Any] = {
            name: part.to(device)
            for name in ("values", "clock", "labels", "holiday", "onsets")
            if isinstance(part := getattr(self, name), Tensor)
        }
        return replace(self, **moved)
