"""The data as a model sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from datamodules.clock import DAY, WEEK
from zoo.numerics.robust import group_median, nanquantile


@dataclass(frozen=True, eq=False)
class Readings:
    """Tensors on the model's device, with the sensors in the order that it was fitted on. Do not change them.

    Attributes:
        values: (T, N) float64, NaN where missing.
        clock: (T,) int64 seconds on the local clock since a Monday midnight.
        step: Seconds from one reading to the next.
        labels: (T, N) boolean. Only while fitting, and only if the data has them.
    """

    values: Tensor
    clock: Tensor
    step: int
    labels: Tensor | None = None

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

    @property
    def weekend(self) -> Tensor:
        return self.clock % WEEK >= 5 * DAY

    @property
    def days(self) -> int:
        """How many calendar days have a step."""
        return len(torch.unique(self.clock // DAY))

    def daily_median(self) -> Tensor:
        """(slots in a day, N) each sensor's median by time of day; its overall one where it has none."""
        medians = group_median(self.values, self.slot(DAY), self.slots_in(DAY))
        return medians.where(~medians.isnan(), nanquantile(self.values, 0.5))

    def during(self, rows: slice | Tensor) -> Readings:
        labels = None if self.labels is None else self.labels[rows]
        return replace(self, values=self.values[rows], clock=self.clock[rows], labels=labels)

    def select(self, columns: Tensor) -> Readings:
        """A copy with only these sensors."""
        labels = None if self.labels is None else self.labels[:, columns]
        return replace(self, values=self.values[:, columns], labels=labels)

    def to(self, device: torch.device) -> Readings:
        labels = None if self.labels is None else self.labels.to(device)
        return Readings(self.values.to(device), self.clock.to(device), self.step, labels)
