"""The usual value at this time of the week."""

from typing import Any, Literal

import torch
from torch import Tensor

from datamodules.clock import DAY, WEEK
from datamodules.errors import require
from zoo.detector import Estimate
from zoo.numerics.robust import group_median
from zoo.readings import Readings
from zoo.solver import Solver


class Profile(Solver):
    """Each sensor's median by time of the week or of the day."""

    causal = True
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
        days = 14 if self.period == "week" else 3
        require(readings.days >= days, f"profile needs {days} days to learn from, and has {readings.days}.")

    def solve(self, readings: Readings) -> None:
        values, daily, weekly = readings.values, readings.slots_in(DAY), readings.slots_in(WEEK)
        week = torch.arange(weekly, device=self.device) * readings.step
        week_slot, week_end = week % DAY // readings.step, week >= 5 * DAY

        # From coarse to fine; a finer median takes over wherever it has enough readings.
        finer = []
        if self.period == "auto":
            by_kind = group_median(values, readings.slot(DAY) + daily * readings.weekend, 2 * daily, least=2)
            finer.append(by_kind[week_slot + daily * week_end])
        if self.period != "day":
            finer.append(group_median(values, readings.slot(WEEK), weekly, 5 if self.period == "auto" else 2))
        table = readings.daily_median()[week_slot]
        for medians in finer:
            table = torch.where(medians.isnan(), table, medians)
        self.keep(table=table)

    def estimate(self, readings: Readings) -> Estimate:
        return Estimate(self.table[readings.slot(WEEK)])
