"""What a causal model carries from one batch of live steps to the next."""

from collections.abc import Callable
from typing import Generic, TypeVar

import torch

from zoo.inputs.readings import Readings

Result = TypeVar("Result")


class Window(Generic[Result]):
    """The stream that suits any causal model: it calls `estimate` with the last `steps` rows before the new ones."""

    def __init__(self, estimate: Callable[[Readings], Result], history: Readings, steps: int) -> None:
        self._estimate, self._steps = estimate, steps
        self._past = last_rows(history, steps)

    def __call__(self, readings: Readings) -> Result:
        both = joined(self._past, readings)
        result = self._estimate(both)
        self._past = last_rows(both, self._steps)
        return result


def joined(past: Readings, new: Readings) -> Readings:
    """One after the other, of which only the `new` rows are wanted."""
    holiday = None if past.holiday is None or new.holiday is None else torch.cat([past.holiday, new.holiday])
    values, clock = torch.cat([past.values, new.values]), torch.cat([past.clock, new.clock])
    return Readings(values, clock, new.step, holiday=holiday, wanted=len(past))


def last_rows(readings: Readings, count: int) -> Readings:
    """A copy, so that the earlier rows can be freed."""
    return readings.during(torch.arange(max(0, len(readings) - count), len(readings), device=readings.clock.device))
