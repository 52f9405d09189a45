"""The simulator of Xu et al.: demand between origins and destinations, assigned to routes on a grid of streets."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from datamodules.data import TrafficData
from datamodules.errors import require
from datamodules.graphs import Graph
from datamodules.paths import Paths

_SLOTS = 96  # in a day
_BLOCK = 0.008  # degrees between junctions


@dataclass(frozen=True, eq=False)
class Planted:
    """An anomaly: its type, its rows, the links that it changes, and the paths accountable for it."""

    type: str
    rows: np.ndarray
    links: np.ndarray
    paths: np.ndarray


class _Streets:
    """Two-way streets between `side` x `side` junctions, each with a travel time of its own."""

    def __init__(self, side: int, random: np.random.Generator) -> None:
        junction = np.arange(side**2).reshape(side, side)
        one_way = np.hstack(
            [[junction[:, :-1].ravel(), junction[:, 1:].ravel()], [junction[:-1].ravel(), junction[1:].ravel()]]
        )
        self.ends = np.hstack([one_way, one_way[::-1]])
        self.place = np.stack(np.divmod(junction.ravel(), side), axis=1)
        self.cost = random.uniform(1, 2, int(self.ends.shape[1]))
        self._link = {pair: link for link, pair in enumerate(zip(*self.ends.tolist(), strict=True))}

    def routes(self, pairs: np.ndarray, closed: int | None = None) -> list[list[int]]:
        """The links of the quickest route for each (origin, destination)."""
        cost = np.where(np.arange(len(self.cost)) == closed, 1e6, self.cost)
        origins, source = np.unique(pairs[:, 0], return_inverse=True)
        _, before = dijkstra(sparse.csr_array((cost, tuple(self.ends))), indices=origins, return_predecessors=True)
        routes = []
        for tree, (origin, destination) in zip(source, pairs, strict=True):
            junctions = [destination]
            while junctions[-1] != origin:
                junctions.append(before[tree, junctions[-1]])
            routes.append([self._link[pair] for pair in pairwise(junctions[::-1])])
        return routes

    def incidence(self, routes: list[list[int]]) -> sparse.csr_array:
        """Routes x links."""
        rows = np.repeat(np.arange(len(routes)), [len(route) for route in routes])
        return sparse.csr_array(
            (np.ones(len(rows)), (rows, np.concatenate(routes))), shape=(len(routes), len(self.cost))
        )


def simulate_routes(side: int = 7, days: int = 28, seed: int = 0) -> tuple[TrafficData, list[Planted]]:
    """Link flows every 15 minutes, with labels and paths, and the anomalies that were planted."""
    require(side >= 4 and days >= 3, "`side` must be at least 4, and `days` at least 3.")
    random = np.random.default_rng(seed)
    streets = _Streets(side, random)
    pairs = np.unique(random.integers(side**2, size=(12 * side**2, 2)), axis=0)
    blocks = np.abs(np.subtract(*streets.place[pairs.T])).sum(axis=1)
    pairs = random.permutation(pairs[blocks >= 3])[: 3 * side**2]
    routes = streets.routes(pairs)
    incidence = streets.incidence(routes)

    day, slot = np.divmod(np.arange(days * _SLOTS), _SLOTS)
    hour = slot * 24 / _SLOTS

    def hump(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hour - centre) / width) ** 2)

    rhythm = (0.1 + 0.3 * hump(13, 4) + hump(8, 1.2) + 0.9 * hump(17.5, 1.5)) * random.normal(1, 0.03, days)[day]
    demand = rhythm[:, None] * random.uniform(10, 40, len(pairs))
    planted = []

    def plant(kind: str, surge: np.ndarray, paths: np.ndarray) -> None:
        demand[:, paths] += surge[:, None]
        planted.append(
            Planted(kind, np.flatnonzero(surge > 0.4 * surge.max()), np.unique(incidence[paths].indices), paths)
        )

    for path in random.choice(len(pairs), max(1, side // 3), replace=False):  # sights, with a peak of their own
        plant("ASP", random.uniform(60, 100) * hump(random.uniform(11, 14), 0.8), np.array([path]))
    for today in random.choice(np.arange(2, days), max(1, days // 5), replace=False):  # concerts and matches
        surge = random.uniform(40, 70) * hump(random.uniform(11, 20), 2) * (day == today)
        plant("ALP", surge, random.choice(len(pairs), max(2, len(pairs) // 20), replace=False))

    trips = random.poisson(demand).astype(np.float64)
    flows = trips @ incidence
    load = incidence.sum(axis=0)
    for today in random.choice(np.arange(2, days), max(1, days // 2), replace=False):  # closures, and their detours
        rows = today * _SLOTS + random.integers(28, 76) + np.arange(random.integers(3, 8))
        closed = int(random.choice(np.flatnonzero(load >= np.median(load[load > 0]))))
        paths = np.array([path for path, route in enumerate(routes) if closed in route])
        detours = streets.incidence(streets.routes(pairs[paths], closed)) - incidence[paths]
        flows[rows] += trips[np.ix_(rows, paths)] @ detours
        planted.append(
            Planted("ALSP", rows, np.flatnonzero(np.abs(detours.sum(axis=0)) >= np.maximum(load, 1) / 2), paths)
        )

    labels = np.zeros(flows.shape, dtype=bool)
    for anomaly in planted:
        labels[np.ix_(anomaly.rows, anomaly.links)] = True
    junctions = np.array([f"r{row}c{column}" for row, column in streets.place])
    names = tuple(f"{source} > {target}" for source, target in junctions[streets.ends.T])
    step = pd.Timedelta(days=1) / _SLOTS
    data = TrafficData(
        flows,
        pd.date_range("2024-01-08", periods=len(flows), freq=step, name="time"),
        names,
        step,
        Graph.from_links(*streets.ends),
        [39.9, 116.4] + _BLOCK * (0.6 * streets.place[streets.ends[0]] + 0.4 * streets.place[streets.ends[1]]),
        labels,
        paths=Paths(
            junctions[pairs[:, 0]].tolist(),
            junctions[pairs[:, 1]].tolist(),
            [[names[link] for link in route] for route in routes],
        ),
    )
    return data, planted
