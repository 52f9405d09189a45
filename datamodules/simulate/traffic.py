"""Traffic on a made-up network: rush hours, weekends, noise, outages and incidents."""

from typing import Literal

import numpy as np
import pandas as pd

from datamodules.clock import DAY, HOUR, WEEK, parse_length, wall_clock
from datamodules.data import TrafficData
from datamodules.errors import require
from datamodules.simulate.incidents import draw_change, spread_incident
from datamodules.simulate.roads import simulate_roads


def simulate_traffic(
    sensors: int = 30,
    days: int = 28,
    step: str = "15min",
    quantity: Literal["flow", "speed"] = "flow",
    incidents_per_day: float = 1.0,
    gaps: float = 0.02,
    seed: int = 0,
) -> TrafficData:
    """See `datamodules.Simulated`. With one seed, the normal traffic is the same whatever the incidents."""
    require(sensors > 0 and days > 0, "`sensors` and `days` must be at least 1.")
    require(incidents_per_day >= 0 and 0 <= gaps < 1, "`incidents_per_day` or `gaps` is out of range.")
    length = parse_length(step, "step")
    seconds = length.total_seconds()
    times = pd.date_range("2024-01-08", periods=int(days * DAY // seconds), freq=length, name="time")
    clock = wall_clock(times)
    layout, weather, trouble, noise, outages = np.random.default_rng(seed).spawn(5)
    graph, coordinates, road = simulate_roads(sensors, layout)

    load = _usual_load(clock, seconds, road, layout) * _drift(len(clock), seconds, road, weather)
    factor = np.ones_like(load)
    hour = clock % DAY / HOUR
    busy = np.flatnonzero((hour >= 7) & (hour < 20)) if seconds <= 6 * HOUR else np.arange(len(clock))
    for start in trouble.choice(busy, round(incidents_per_day * days)):
        duration = max(1, round(trouble.uniform(1, 3) * HOUR / seconds))
        change = draw_change(trouble, surge_share=0.25 if quantity == "flow" else 0)
        spread_incident(factor, graph, start, int(trouble.integers(sensors)), duration, change)

    if quantity == "flow":
        capacity = layout.uniform(800, 3000, road.max() + 1)[road] * layout.uniform(0.8, 1.2, sensors)
        values = noise.poisson(load * factor * capacity * seconds / HOUR).astype(np.float64)
    else:
        speed = layout.uniform(60, 70, sensors) / (1 + 0.6 * load**4)
        values = np.maximum(speed * factor + noise.normal(0, 1.5, load.shape), 1).round(1)
    values[_outages(load.shape, seconds, gaps, outages)] = np.nan
    ids = tuple(f"S{sensor:0{len(str(sensors - 1))}d}" for sensor in range(sensors))
    return TrafficData(values, times, ids, length, graph, coordinates, labels=factor != 1)


def _usual_load(clock: np.ndarray, seconds: float, road: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """(T, N) demand as a share of capacity. Each road has its own mix of rush hours."""
    roads = road.max() + 1
    shift, inbound = random.normal(0, 0.4, roads), random.uniform(0.25, 0.75, roads)
    hour = (clock % DAY / HOUR)[:, None] - shift if seconds < DAY else np.full((len(clock), roads), 12.0)

    def peak(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * (((hour - centre + 12) % 24 - 12) / width) ** 2)

    workday = 0.5 * peak(13.5, 4.5) + inbound * peak(8, 1.1) + (1 - inbound) * peak(17.3, 1.4)
    weekend = 0.45 * peak(14.5, 4)
    return 0.04 + np.where((clock % WEEK >= 5 * DAY)[:, None], weekend, workday)[:, road]


def _drift(steps: int, seconds: float, road: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """(T, N) slow swings of a few percent, partly shared by a road and partly by the whole network."""
    from scipy.signal import lfilter

    memory = np.exp(-seconds / (4 * HOUR))
    shocks = random.normal(0, 0.025 * np.sqrt(1 - memory**2), (steps, road.max() + 2))
    swings = lfilter([1], [1, -memory], shocks, axis=0)
    return np.exp(swings[:, :-1] + swings[:, -1:])[:, road]


def _outages(shape: tuple[int, ...], seconds: float, share: float, random: np.random.Generator) -> np.ndarray:
    """(T, N) boolean. Half of the missing readings are single, and half come in blocks of six hours."""
    each = 1 - np.sqrt(1 - share)
    block = max(1, round(6 * HOUR / seconds))
    blocks = random.random((shape[0] // block + 1, shape[1])) < each
    return (random.random(shape, dtype=np.float32) < each) | blocks.repeat(block, axis=0)[: shape[0]]
