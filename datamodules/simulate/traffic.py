"""Traffic on a made-up network: rush hours, weekends, noise, outages, incidents, and whatever else is planted."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from datamodules.clock import DAY, HOUR, WEEK, parse_length, wall_clock
from datamodules.data import TrafficData
from datamodules.days_off import holiday_mask
from datamodules.errors import require
from datamodules.simulate.plan import choose_causes, make_plan
from datamodules.simulate.planting import Planting
from datamodules.simulate.roads import simulate_roads

_FIRST_DAY = "2024-01-08"  # a Monday
_COUNTRY = "US"


def simulate_traffic(
    sensors: int = 30,
    days: int = 28,
    step: str = "15min",
    quantity: Literal["flow", "speed"] = "flow",
    incidents_per_day: float = 1.0,
    gaps: float = 0.02,
    seed: int = 0,
    plant: str | Sequence[str] | None = None,
) -> TrafficData:
    """See `datamodules.Simulated`. With one seed, the normal traffic is the same whatever the incidents."""
    return simulate_with_truth(sensors, days, step, quantity, incidents_per_day, gaps, seed, plant)[0]


def simulate_with_truth(
    sensors: int = 30,
    days: int = 28,
    step: str = "15min",
    quantity: Literal["flow", "speed"] = "flow",
    incidents_per_day: float = 1.0,
    gaps: float = 0.02,
    seed: int = 0,
    plant: str | Sequence[str] | None = None,
    country: str | None = None,
) -> tuple[TrafficData, pd.DataFrame]:
    """The data of `simulate_traffic`, and a row for each thing in it that should be found.

    The columns are `kind`, `cause`, `start` and `end` (the first and last stamp), `sensors` (a list, the worst hit
    first) and `change` (over usual, less one, without noise; NaN for problems of the data).
    Planted holidays are those of `country`, by default the United States.
    """
    require(sensors > 0 and days > 0, "`sensors` and `days` must be at least 1.")
    require(incidents_per_day >= 0 and 0 <= gaps < 1, "`incidents_per_day` or `gaps` is out of range.")
    length = parse_length(step, "step")
    seconds = length.total_seconds()
    times = pd.date_range(_FIRST_DAY, periods=int(days * DAY // seconds), freq=length, name="time")
    require(len(times), "`step` must not be longer than `days`.")
    clock = wall_clock(times)
    layout, weather, trouble, noise, outages, extras = np.random.default_rng(seed).spawn(6)
    graph, coordinates, road = simulate_roads(sensors, layout)

    causes, strict = choose_causes(plant, quantity, seconds), plant != "fitting"
    country = (country or _COUNTRY) if "holiday" in causes else None
    holidays = holiday_mask(pd.date_range(_FIRST_DAY, periods=int(days)), country)
    slots = make_plan(causes, holidays, graph, seconds, strict, extras) if causes else []

    # Twice (T, N): as the days are, and as if each were a Sunday.
    load = _usual_load(clock, seconds, road, layout) * _drift(len(clock), seconds, road, weather)
    if quantity == "flow":
        capacity = layout.uniform(800, 3000, road.max() + 1)[road] * layout.uniform(0.8, 1.2, sensors)
        usual, sunday = load * capacity
    else:
        usual, sunday = layout.uniform(60, 70, sensors) / (1 + 0.6 * load**4)

    planting = Planting(usual, clock, seconds, graph)
    planting.change_traffic(slots, sunday, extras)
    incidents, surge_share = round(incidents_per_day * days), 0.25 if quantity == "flow" else 0
    if causes:
        wanted = "incident" in causes
        fitted = planting.fit_incidents(max(incidents, wanted), surge_share, slots, trouble)
        require(fitted or not (wanted and strict), "There is no room to plant an incident: raise `days` or `sensors`.")
    else:
        planting.scatter_incidents(incidents, surge_share, trouble)

    if quantity == "flow":
        values = noise.poisson(load[0] * planting.factor * capacity * seconds / HOUR).astype(np.float64)
    else:
        values = np.maximum(usual * planting.factor + noise.normal(0, 1.5, usual.shape), 1).round(1)
    missing = _outages(usual.shape, seconds, gaps, outages)
    planting.spoil(values, missing, slots, extras)
    values[missing] = np.nan
    ids = tuple(f"S{sensor:0{len(str(sensors - 1))}d}" for sensor in range(sensors))
    data = TrafficData(values, times, ids, length, graph, coordinates, planting.labels, country)
    return data, planting.table(times, ids)


def _usual_load(clock: np.ndarray, seconds: float, road: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """(2, T, N) demand as a share of capacity, as it is and as on Sundays. Each road has its own mix of rush hours."""
    roads = road.max() + 1
    shift, inbound = random.normal(0, 0.4, roads), random.uniform(0.25, 0.75, roads)
    hour = (clock % DAY / HOUR)[:, None] - shift if seconds < DAY else np.full((len(clock), roads), 12.0)

    def peak(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * (((hour - centre + 12) % 24 - 12) / width) ** 2)

    workday = 0.5 * peak(13.5, 4.5) + inbound * peak(8, 1.1) + (1 - inbound) * peak(17.3, 1.4)
    weekend = 0.45 * peak(14.5, 4)
    return 0.04 + np.stack([np.where((clock % WEEK >= 5 * DAY)[:, None], weekend, workday), weekend])[:, :, road]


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
