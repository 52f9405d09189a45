"""A made-up road network."""

import numpy as np

from datamodules.graphs import EARTH_RADIUS, Graph

_CENTRE = np.array([45.5, -73.6])
_SPACING = 600.0  # metres between sensors
_ROAD_LENGTH = 8  # sensors


def simulate_roads(sensors: int, random: np.random.Generator) -> tuple[Graph, np.ndarray, np.ndarray]:
    """Winding roads, each branching off an earlier one.

    Returns the graph, the (N, 2) coordinates, and (N,) the road that each sensor is on.
    """
    position = np.zeros((sensors, 2))
    parent = np.arange(sensors) - 1
    heading = 0.0
    for sensor in range(1, sensors):
        if sensor % _ROAD_LENGTH == 0:
            parent[sensor] = random.integers(sensor)
            heading = np.arctan2(*position[parent[sensor]]) + random.choice([-1, 1]) * np.pi / 2
        heading += random.normal(0, 0.2)
        position[sensor] = position[parent[sensor]] + _SPACING * np.array([np.sin(heading), np.cos(heading)])
    coordinates = _CENTRE + np.degrees(position / EARTH_RADIUS) / [1, np.cos(np.radians(_CENTRE[0]))]
    graph = Graph.from_edges(np.stack([parent, np.arange(sensors)])[:, 1:], sensors).undirected()
    return graph, coordinates, np.arange(sensors) // _ROAD_LENGTH
