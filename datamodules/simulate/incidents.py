"""Incidents that start at one sensor and spread along the roads."""

import numpy as np

from datamodules.graphs import Graph

_FADING = 0.75  # the share of an incident's strength that reaches one hop further
_HOPS = 2


def spread_incident(
    factor: np.ndarray, graph: Graph | None, start: int, sensor: int, duration: int, change: float
) -> None:
    """Multiply into `factor` (T, N) an incident that changes traffic by the share `change`.

    Each hop away it is weaker and comes a little later.
    """
    hops = np.where(np.arange(factor.shape[1]) == sensor, 0, np.inf)
    if graph is not None:
        hops = graph.hops_from(sensor)
    for hop in range(_HOPS + 1):
        delay = round(hop * duration / 6)
        factor[start + delay : start + duration, hops == hop] *= 1 + change * _FADING**hop


def draw_change(random: np.random.Generator, surge_share: float) -> float:
    """A blockage takes away 60 to 90% of the traffic; a surge adds 80 to 150%."""
    return random.uniform(0.8, 1.5) if random.random() < surge_share else -random.uniform(0.6, 0.9)
