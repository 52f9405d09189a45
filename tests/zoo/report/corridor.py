"""A motorway with speeds, flows and a log."""

from dataclasses import replace

import numpy as np
import pandas as pd

from datamodules import Graph, TrafficData
from datamodules.places import Mileposts

PLACES, CRASH = [f"<i>P{n}" for n in range(8)], 13 * 288 + 120


def motorway():
    """Stretches of 2 km, counted down from km 50. A crash at km 39.5 sends a queue back over two more."""
    random, times = np.random.default_rng(0), pd.date_range("2024-03-04", periods=15 * 288, freq="5min", tz="Etc/GMT-8")
    speeds = random.normal(100, 2, (len(times), 8))
    flows = random.poisson(200 - 120 * np.cos(np.arange(len(times)) / 288 * 2 * np.pi)[:, None], speeds.shape) * 1.0
    for back in range(3):
        speeds[CRASH + 3 * back : CRASH + 18, 5 - back] *= 0.2
        flows[CRASH + 3 * back : CRASH + 18, 5 - back] *= 0.5
    places, quantities = zip(*((place, name) for place in PLACES for name in ("speed", "flow")), strict=True)
    ids = tuple(map(" ".join, zip(places, quantities, strict=True)))
    values = np.stack([speeds, flows], axis=2).reshape(len(times), -1)
    data = TrafficData(values, times, ids, times[1] - times[0], places=places, quantities=quantities)
    graph = data.sites.over_columns(Graph.from_edges(np.array([range(7), range(1, 8)]), 8))
    posts = Mileposts(50.0 - 2 * (data.sites.of[:, None] + [0, 1]), ("",) * 16)
    log = pd.DataFrame({"start": times[[CRASH]], "end": times[[CRASH + 12]], "sensor": PLACES[5], "km": 39.5})
    return replace(data, graph=graph, mileposts=posts).with_incidents(log)
