"""Plant labelled anomalies in any data."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from datamodules.data import TrafficData
from datamodules.errors import require
from datamodules.graphs import Graph, to_metres
from datamodules.quantities import OCCUPANCY, TRAVEL_TIME
from datamodules.simulate.incidents import draw_change, spread_incident


@dataclass(frozen=True)
class Injection:
    """A recipe for anomalies.

    Args:
        kind: `incidents` scales the readings at a sensor and, more weakly, at its neighbours.
            `duration` and `radius` follow Sun et al. and set readings beyond the sensor's own extremes:
            at every sensor, or at all sensors around a point. `gradual` takes 30 to 70% off the readings of
            every sensor, building up and recovering over a fifth to two fifths of the duration each.
        every: One anomaly starts in each stretch of so many steps (for `duration` and `gradual`, per sensor).
        duration: The steps that an anomaly lasts.
        direction: Only drops, or drops and surges in equal shares.
        margin: How far beyond the extreme a reading is set, from and to, in the data's units.
        radius: In metres. Without coordinates, each 500 m count as one hop in the graph.
    """

    kind: Literal["incidents", "duration", "radius", "gradual"] = "incidents"
    every: int = 400
    duration: int = 10
    direction: Literal["drops", "mixed"] = "drops"
    margin: tuple[float, float] = (5.0, 10.0)
    radius: float = 1000.0

    def _check(self) -> None:
        kinds = "incidents", "duration", "radius", "gradual"
        require(self.kind in kinds, f"No injection is called {self.kind!r}.")
        require(self.direction in ("drops", "mixed"), "`direction` must be drops or mixed.")
        require(0 < self.duration <= self.every, "`duration` must be at least 1 and at most `every`.")
        require(self.radius >= 0, "`radius` must not be negative.")

    def apply(self, data: TrafficData, seed: int) -> TrafficData:
        """A copy of `data` with the anomalies. It keeps the labels it had, and what was missing stays so.

        A log would not list the new anomalies, so it is dropped.
        """
        self._check()
        require(len(data.times) >= self.duration, "The data is shorter than one injected anomaly.")
        random = np.random.default_rng([seed, 1])
        plant = self._scale if self.kind in ("incidents", "gradual") else self._exceed
        values = np.where(data.observed, plant(data, random), np.nan)
        changed = data.observed & (values != data.values)
        labels = changed if data.labels is None else changed | data.labels
        return replace(data, values=values, labels=labels, incidents=None)

    @property
    def _surge_share(self) -> float:
        return 0.5 if self.direction == "mixed" else 0.0

    def _starts(self, steps: int, random: np.random.Generator) -> np.ndarray:
        firsts = np.arange(0, steps - self.duration + 1, self.every)
        return firsts + random.integers(np.minimum(self.every, steps - firsts) - self.duration + 1)

    def _scale(self, data: TrafficData, random: np.random.Generator) -> np.ndarray:
        sites = data.sites
        factor, graph = np.ones((len(data.times), len(sites))), sites.graph
        if self.kind == "gradual":
            for column in factor.T:
                for start in self._starts(len(factor), random):
                    column[start : start + self.duration] = self._gradual_factors(random)
        else:
            for start in self._starts(len(factor), random):
                sensor, change = random.integers(len(sites)), draw_change(random, self._surge_share)
                spread_incident(factor, graph, start, int(sensor), self.duration, change)
        if data.places is None:
            return data.values * factor
        rising = np.isin(sites.quantities, (OCCUPANCY, TRAVEL_TIME))  # where speed and flow fall
        return data.values * factor[:, sites.of] ** np.where(rising, -1, 1)

    def _gradual_factors(self, random: np.random.Generator) -> np.ndarray:
        phase = np.arange(1, self.duration + 1) / (self.duration + 1)
        rise, fall = random.uniform(0.2, 0.4, 2)
        change = random.uniform(0.3, 0.7) * (1 if random.random() < self._surge_share else -1)
        return 1 + change * np.interp(phase, [0, rise, 1 - fall, 1], [0, 1, 1, 0])

    def _exceed(self, data: TrafficData, random: np.random.Generator) -> np.ndarray:
        values = data.values.copy()
        steps, sensors = values.shape
        lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
        if self.kind == "duration":
            places = [(t, np.array([n])) for n in range(sensors) for t in self._starts(steps, random)]
        else:
            starts = self._starts(steps, random)
            places = list(zip(starts, self._around(data, random.integers(sensors, size=len(starts))), strict=True))
        for start, columns in places:
            margin = random.uniform(*self.margin, (self.duration, len(columns)))
            surge = random.random() < self._surge_share
            values[start : start + self.duration, columns] = (
                highest[columns] + margin if surge else lowest[columns] - margin
            )
        return values

    def _around(self, data: TrafficData, centres: np.ndarray) -> list[np.ndarray]:
        """The sensors within the radius of each centre."""
        if data.coordinates is not None:
            points = to_metres(data.coordinates)
            near = [np.linalg.norm(points - points[centre], axis=1) <= self.radius for centre in centres]
        else:
            graph = (data.graph and data.event_graph()) or Graph.from_correlations(data.values)
            near = [graph.hops_from(centre) <= np.ceil(self.radius / 500) for centre in centres]
        return [np.union1d(np.flatnonzero(mask), centre) for mask, centre in zip(near, centres, strict=True)]
