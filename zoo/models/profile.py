"""The usual value at this time of the week."""

from typing import Any, Literal

from torch import Tensor

from datamodules.clock import WEEK, months_in
from datamodules.errors import require
from zoo.detector import Estimate
from zoo.readings import Readings
from zoo.solver import Solver

_LEAST = {"auto": (2, 5), "week": (None, 2), "day": (None, None)}


class Profile(Solver):
    """Each sensor's median by time of the week or of the day."""

    causal = True
    cleans = True
    table: Tensor  # (slots in a week, N)

    def __init__(self, period: Literal["auto", "week", "day"] = "auto", **kwargs: Any) -> None:
        """
        Args:
            period: `week` tells all seven days apart and `day` none. `auto` tells them apart where five
                weeks have a reading, and elsewhere only workdays from weekends.
        """
        super().__init__(**kwargs)
        require(period in ("auto", "week", "day"), f"`period` must be auto, week or day, not {period!r}.")
        self.period = period

    def check(self, readings: Readings) -> None:
        require(not months_in(readings.step), "profile needs readings by the week or finer; context takes months.")
        self.require_data(readings, days=14 if self.period == "week" else 3)

    def solve(self, readings: Readings) -> None:
        self.keep(table=readings.weekly_median(*_LEAST[self.period]))

    def estimate(self, readings: Readings) -> Estimate:
        return Estimate(self.table[readings.slot(WEEK)])
