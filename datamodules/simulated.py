from typing import Any, Literal

from datamodules.base import TrafficDataModule
from datamodules.data import TrafficData
from datamodules.simulate.traffic import simulate_traffic


class Simulated(TrafficDataModule):
    """A simulated road network with labelled incidents."""

    def __init__(
        self,
        sensors: int = 30,
        days: int = 28,
        step: str = "15min",
        quantity: Literal["flow", "speed"] = "flow",
        incidents_per_day: float = 1.0,
        gaps: float = 0.02,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            sensors: How many sensors.
            days: How many days, from a Monday.
            step: The time between readings.
            quantity: Vehicles per step, or their speed in mph.
            incidents_per_day: In the whole network, on average.
            gaps: The share of readings that is missing.
        """
        super().__init__(**kwargs)
        self._arguments = (sensors, days, step, quantity, incidents_per_day, gaps)

    def load(self) -> TrafficData:
        return simulate_traffic(*self._arguments, seed=self.seed)
