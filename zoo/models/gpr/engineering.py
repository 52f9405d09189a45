"""Section 4.1: detrend, normalise and augment the readings of a few sensors."""

import torch
import torch.nn.functional as F
from torch import Tensor

from datamodules.clock import DAY, WEEK
from zoo.inputs.readings import Readings
from zoo.numerics.gaussian_process import Cells
from zoo.numerics.groups import group_sum, moments, slopes

_LEAST_FOR_TREND = 20
_LEAST_FOR_MOMENTS = 3
_PRIOR_FOR_MEAN, _PRIOR_FOR_DEVIATION = 3, 20  # in readings


class Engineered:
    """A slice is one sensor at one time of the week. Points are the observed readings, in order of sensor.

    Attributes:
        weeks: (W,) the week numbers that the data touches.
        normalised: (P,) the paper's d′.
        slice: (P,) each point's slice, numbered by sensor, weekday and time of day.
    """

    def __init__(self, readings: Readings) -> None:
        self.sensors, self.daily = readings.values.shape[1], readings.slots_in(DAY)
        self.weeks, self._week = torch.unique(readings.clock // WEEK, return_inverse=True)
        self._slot = readings.clock % WEEK // DAY * self.daily + readings.slot(DAY)
        self._kind = readings.weekend * self.daily + readings.slot(DAY)
        self._when = (readings.clock - readings.clock.double().mean()) / WEEK
        sensor, self._row = readings.observed.T.nonzero().T
        values, when = readings.values[self._row, sensor], self._when[self._row]
        self.slices = self.sensors * 7 * self.daily
        self.slice = sensor * 7 * self.daily + self._slot[self._row]
        kind, kinds = sensor * 2 * self.daily + self._kind[self._row], self.sensors * 2 * self.daily

        # A line through a handful of readings would swallow the anomaly, so small slices take their sensor's.
        within = values - moments(values, kind, kinds).mean[kind]
        pooled = slopes(within, when, sensor, self.sensors).repeat_interleave(7 * self.daily)
        enough = torch.bincount(self.slice, minlength=self.slices) >= _LEAST_FOR_TREND
        self._slope = torch.where(enough, slopes(values, when, self.slice, self.slices), pooled)
        detrended = values - self._slope[self.slice] * when

        self._centre, self._scale = self._moments_by_kind(detrended, kind, sensor)
        self.normalised = (detrended - self._centre[kind]) / self._scale[kind]

    def _moments_by_kind(self, values: Tensor, kind: Tensor, sensor: Tensor) -> tuple[Tensor, Tensor]:
        """By sensor, weekend or not, and time of day. Too few readings lean on the adjacent hours, then on all."""
        count, mean, deviation = (
            part.view(-1, 2, self.daily) for part in moments(values, kind, self.sensors * 2 * self.daily)
        )
        overall = moments(values, sensor, self.sensors)

        def around(part: Tensor) -> Tensor:
            return part + part.roll(1, dims=2) + part.roll(-1, dims=2)

        nearby_mean = (around(count * mean) + 1e-6 * overall.mean[:, None, None]) / (around(count) + 1e-6)
        freedom = around((count - 1).clamp(min=0))
        nearby_deviation = (around((count - 1).clamp(min=0) * deviation.square()) / freedom.clamp(min=1)).sqrt()
        nearby_deviation = nearby_deviation.where(freedom >= 2, overall.deviation[:, None, None])
        scale = deviation.where(count >= _LEAST_FOR_MOMENTS, nearby_deviation)
        least = (1e-3 * overall.mean.abs()).clamp(min=1e-12)[:, None, None]
        return mean.where(count > 0, nearby_mean).flatten(), torch.maximum(scale, least).flatten()

    def augmented(self, reach: int) -> Cells:
        """Each slice's own points, those up to `reach` hours away, and those of like days (equations 4.1 to 4.3)."""
        count, mean, deviation = moments(self.normalised, self.slice, self.slices)
        # A slice of a few readings leans on its group, whose mean is now 0 and whose deviation is 1.
        freedom = (count - 1).clamp(min=0)
        mean = mean * count / (count + _PRIOR_FOR_MEAN)
        deviation = ((freedom * deviation.square() + _PRIOR_FOR_DEVIATION) / (freedom + _PRIOR_FOR_DEVIATION)).sqrt()
        standard = (self.normalised - mean[self.slice]) / deviation[self.slice]

        powers = torch.stack([torch.ones_like(standard), standard, standard.square()], dim=1)
        cell = self.slice * len(self.weeks) + self._week[self._row]
        own = group_sum(powers, cell, self.slices * len(self.weeks)).view(self.sensors, 7, self.daily, -1)
        pooled = torch.cat([days.sum(dim=1, keepdim=True).expand_as(days) for days in (own[:, :5], own[:, 5:])], dim=1)
        padded = F.pad(own, (0, 0, reach, reach))
        for shift in range(2 * reach + 1):
            if shift != reach:
                pooled += padded[:, :, shift : shift + self.daily]
        number, first, second = pooled.view(self.slices, -1, 3).unbind(dim=2)
        mean, deviation = mean[:, None], deviation[:, None]
        squares = deviation.square() * second + 2 * deviation * mean * first + mean.square() * number
        return Cells(number, deviation * first + mean * number, squares)

    def in_units(self, normalised: Tensor, difference: bool = False) -> Tensor:
        """From (slices, W) to (sensors, T) in the data's units."""
        series = normalised.view(self.sensors, -1, len(self.weeks))[:, self._slot, self._week]
        centre, scale = (part.view(self.sensors, -1)[:, self._kind] for part in (self._centre, self._scale))
        if difference:
            return series * scale
        return series * scale + centre + self._slope.view(self.sensors, -1)[:, self._slot] * self._when
