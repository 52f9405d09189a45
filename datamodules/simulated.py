from typing import Any, Literal

from datamodules.base import TrafficDataModule
from datamodules.data import TrafficData
from datamodules.simulate.routes import simulate_routes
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


class SimulatedRoutes(TrafficDataModule):
    """A grid of streets with routed demand, its paths, and the three types of anomaly of Xu et al."""

    def __init__(self, side: int = 7, days: int = 28, **kwargs: Any) -> None:
        """
        Args:
            side: Junctions along each side of the grid, which has `4 side (side - 1)` links.
            days: How many days, in steps of 15 minutes.
        """
        super().__init__(**kwargs)
        self.side, self.days = side, days

    def load(self) -> TrafficData:
        return simulate_routes(self.side, self.days, self.seed)[0]
