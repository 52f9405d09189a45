"""The inputs for learning from a log: `incident`'s signs at each place. All tables are (T, P).

They set the present against the last hour, and never against the usual level at that time of day: a holiday's jam
would pass for a crash.
"""

import copy

import torch
from torch import Tensor

from zoo.inputs.readings import Readings
from zoo.models.incident.signs import Falls, Habits, damped, spans_in_steps
from zoo.numerics.seasons import Trailing

_FLOOR = {True: 0.04, False: 0.02}  # of the usual fall, for the pace and for the rest, as in `incident`
_FINE_FLOOR = 0.004  # on a long, free stretch a crash takes only a few percent off the speed
_TENTHS, _FIFTHS, _TWENTIETHS = 10, 5, 20  # bring a fall, a level and a step of a logarithm to about unit size
_LAGS = 2  # a crash's fall is over in a quarter of an hour
_UNSETTLED_HOURS = 3  # after so long a time full of surprises, as on a holiday, one more means little


def history_steps(step: int) -> int:
    now, _, hour = spans_in_steps(step)
    return (1 + _UNSETTLED_HOURS) * hour + (4 + _LAGS) * now


class Series:
    """One quantity at each place, as `Roadside.pace` gives it."""

    def __init__(self, values: Tensor, readings: Readings, is_pace: bool) -> None:
        self.values, self.readings, self.is_pace = values, readings, is_pace
        self.falls = Falls(values, readings)

    def surprises(self, habits: Habits) -> Tensor:
        """(3, T, P) the sudden fall, the slow one, and the sudden one again with next to no floor."""
        fine = self.falls.surprises(habits, _FINE_FLOOR)[0]
        return torch.stack([*self.falls.surprises(habits, _FLOOR[self.is_pace]), fine])

    def held_out_surprises(self, fold: Tensor) -> Tensor:
        """Each block of days by the habits of the others. A crash would else be part of what is usual at its time."""
        surprises, others = self.values.new_zeros(3, *self.values.shape), copy.copy(self.falls)
        for each in fold.unique():
            own = (fold == each)[:, None]
            others.spans = [span.masked_fill(own, torch.nan) for span in self.falls.spans]
            surprises = self.surprises(others.habits()).where(own, surprises)
        return surprises

    def signs(self, surprises: Tensor, causal: bool) -> list[Tensor]:
        """The first is the sudden fall, and the second the level."""
        clock, step = self.readings.clock, self.readings.step
        now, before, hour = spans_in_steps(step)
        sudden, slow, fine = damped(surprises)
        past, past_falls = Trailing(self.values, clock, step), Trailing(sudden, clock, step)
        levels = [past.mean(lag * now, lag * now + now - 1) for lag in range(_LAGS + 1)]
        lags = [lag for lag in range(0 if causal else -_LAGS, _LAGS + 1) if lag]
        signs = [sudden, damped(_FIFTHS * levels[0]), slow, *(past_falls.mean(lag * now, lag * now) for lag in lags)]
        signs += [damped(_TENTHS * fall) for fall in (self.falls.spans[0], levels[1] - levels[0])]
        signs += [damped(_TWENTIETHS * self.falls.restlessness)]
        if self.is_pace:
            earlier = past.mean((_LAGS + 1) * now, _LAGS * now + before)
            signs += [damped(_TENTHS * (levels[2] - levels[1])), damped(_FIFTHS * earlier), self.values.isnan()]
            signs += [fine, sudden.relu(), past_falls.mean(now, now).relu()]  # a rise is not the opposite of a crash
            signs += [Trailing(sudden.abs(), clock, step).mean((_LAGS + 1) * now, _UNSETTLED_HOURS * hour)]
        return signs
