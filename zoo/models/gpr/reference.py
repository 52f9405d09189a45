"""What the training sensors share: the shapes of their weeks, and how they moved together hour by hour."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from datamodules.clock import WEEK
from zoo.inputs.readings import Readings
from zoo.numerics.groups import group_sum

_SHAPES, _FACTORS = 16, 8
_NIGHT = 0.3  # of a sensor's mean, added to its level wherever a departure is taken as a share


def softened(level: Tensor) -> Tensor:
    return level.abs() + _NIGHT


class Reference(NamedTuple):
    """All for sensors divided by their mean.

    Attributes:
        profile: (slots in a week,) the mean week.
        shapes: (slots in a week, K) how weeks differ between sensors, scaled for coefficients of unit variance.
        clock: (T,) the steps that the next two are for.
        factors: (T, K) how sensors departed from their weeks together, as shares of their level; scaled likewise.
        mood: (T, 4) the sensors' mean standardised departure, the shares above 3 and below -3, and a one.
    """

    profile: Tensor
    shapes: Tensor
    clock: Tensor
    factors: Tensor
    mood: Tensor

    @classmethod
    def of(cls, readings: Readings) -> Reference:
        slot, slots = readings.slot(WEEK), readings.slots_in(WEEK)
        seen = readings.observed.float()
        size = readings.values.abs().nanmean(dim=0)
        values = (readings.values / size.where(size > 0, 1)).nan_to_num_().float()
        counts, totals = group_sum(seen, slot, slots), group_sum(values, slot, slots)
        profile = (totals.sum(dim=1) + 1e-6) / (counts.sum(dim=1) + 1e-6)
        weeks = (totals + 0.1 * profile[:, None]) / (counts + 0.1)
        shapes = softened(profile)[:, None] * _components(
            (weeks - profile[:, None]) / softened(profile)[:, None], _SHAPES
        )

        departure = values.sub_(weeks[slot]).mul_(seen)
        # With more factors than this, a sensor would explain itself.
        most = min(_FACTORS, max(1, len(size) // 10))
        factors = _components((departure / softened(weeks)[slot]).clamp_(-1, 1), most)
        deviation = (group_sum(departure.square(), slot, slots) / counts.clamp(min=1)).sqrt()
        standard = departure.div_(deviation.clamp(min=1e-3)[slot])
        sums = [standard.clamp(-4, 4).sum(dim=1), (standard > 3).sum(dim=1), (standard < -3).sum(dim=1)]
        mood = torch.stack([total / seen.sum(dim=1).clamp(min=1) for total in sums] + [seen.amax(dim=1)], dim=1)
        order = readings.clock.argsort(stable=True)
        return cls(profile, shapes, readings.clock[order], factors[order], mood[order])

    def at(self, clock: Tensor) -> Reference:
        """For other steps. Of those that training did not cover, only the weeks' shapes are known."""
        row = torch.searchsorted(self.clock, clock).clamp(max=len(self.clock) - 1)
        covered = (self.clock[row] == clock)[:, None]
        return self._replace(clock=clock, factors=self.factors[row] * covered, mood=self.mood[row] * covered)

    def timeless(self) -> Reference:
        return self._replace(factors=0 * self.factors, mood=0 * self.mood)


def _components(matrix: Tensor, most: int) -> Tensor:
    """The leading principal components of the columns, each as large as it is in a typical column."""
    vectors = torch.linalg.eigh((matrix.T @ matrix).double()).eigenvectors[:, -most:]
    return matrix @ vectors.to(matrix.dtype) / matrix.shape[1] ** 0.5
