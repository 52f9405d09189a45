"""The plainest rule for crashes."""

from typing import Any

from torch import Tensor

from zoo.inputs.readings import Readings
from zoo.models._roadside import Roadside
from zoo.numerics.seasons import Trailing


class SuddenDrop(Roadside):
    """The fall in log speed from its mean over the last minutes."""

    least_threshold = 0.3

    def __init__(self, minutes: float = 20, **kwargs: Any) -> None:
        """
        Args:
            minutes: How far back the mean reaches.
        """
        super().__init__(**kwargs)
        self.require_positive("minutes")
        self.minutes = minutes

    def history_steps(self) -> int:
        return self.steps_in(60 * self.minutes)

    def place_scores(self, readings: Readings) -> Tensor:
        pace = self.pace(readings)
        return Trailing(pace, readings.clock, readings.step).mean(1, self.history_steps()).sub_(pace)
