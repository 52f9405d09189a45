"""The baseline of Sun et al., and the stronger seasonal one."""

from typing import Any

from torch import Tensor

from datamodules.clock import DAY
from datamodules.errors import require
from zoo.numerics.seasons import lagged_mean
from zoo.periods import period_seconds
from zoo.predictor import Predictor
from zoo.readings import Readings
from zoo.solver import Solver


class HistoricalAverage(Predictor, Solver):
    """The mean at the same time on the days before, or the mean of the last steps."""

    fallback: Tensor

    def __init__(self, period: int | str = "1D", window: int = 7, **kwargs: Any) -> None:
        """
        Args:
            period: The distance between the averaged readings, in steps or as a length of time.
                With 1 this is the paper's mean of the last steps.
            window: How many readings are averaged.
        """
        super().__init__(**kwargs)
        self.require_positive("window")
        self._period, self.window = period, window

    @property
    def period(self) -> int:
        return period_seconds(self._period, self.layout.step, "period")

    def check(self, readings: Readings) -> None:
        span = int(readings.clock[-1] - readings.clock[0]) + readings.step
        require(span >= 2 * self.period, "historical_average needs two periods to learn from; lower `period`.")

    def history_steps(self) -> int:
        return self.window * self.period // self.layout.step

    def solve(self, readings: Readings) -> None:
        self.keep(fallback=readings.daily_median())

    def predict(self, readings: Readings) -> Tensor:
        mean = lagged_mean(readings.values, readings.clock, self.period, self.window)
        return mean.where(~mean.isnan(), self.fallback[readings.slot(DAY)])
