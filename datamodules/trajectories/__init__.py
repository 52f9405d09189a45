"""From GPS fixes to flows between regions, and the paths over them (Xu et al., section III-A)."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from datamodules.base import TrafficDataModule
from datamodules.clock import DAY, parse_length, parse_zone
from datamodules.data import TrafficData
from datamodules.errors import InputError, require, warn
from datamodules.graphs import Graph
from datamodules.paths import Paths
from datamodules.trajectories.fixes import Fixes, clean, read_fixes
from datamodules.trajectories.regions import Grid, find_crossings
from datamodules.trajectories.trips import common_paths, number_trips


class Trajectories(TrafficDataModule):
    """GPS fixes of a fleet, as flows on the directed links between grid regions.

    Attributes:
        dropped: After loading, how many fixes were dropped for each reason.
    """

    def __init__(
        self,
        path: str | None = None,
        cell: float = 1000.0,
        step: str = "30min",
        timezone: str | None = None,
        area: tuple[float, float, float, float] | None = None,
        top_speed: float = 200.0,
        pause: str = "10min",
        least_flow: float = 24.0,
        least_trips: int = 3,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            path: A CSV or Parquet table of vehicle, time, latitude, longitude and optionally occupied; or a file
                or folder of T-Drive or Cabspotting.
            cell: A region's side, in metres.
            step: The length of a slot.
            timezone: The city's, as in `America/Los_Angeles`, for times in UTC. Times without a zone are local.
            area: South, west, north and east, in degrees. By default the box around nearly all the fixes.
            top_speed: In km/h. A fix that could only be reached and left faster is dropped.
            pause: Standing for so long ends a trip, and across so long a gap a vehicle's way is unknown.
            least_flow: A link with fewer crossings per day is left out.
            least_trips: A path that fewer trips took is left out.
        """
        super().__init__(**kwargs)
        require(cell >= 10 and top_speed > 0, "`cell` must be at least 10 metres, and `top_speed` above 0.")
        self.path, self.cell, self.area, self.top_speed = path, cell, area, top_speed
        self.step, self.pause = parse_length(step, "step"), parse_length(pause, "pause").total_seconds()
        self.timezone, self.least_flow, self.least_trips = timezone, least_flow, least_trips
        self.dropped: dict[str, int] = {}

    def load(self) -> TrafficData:
        if self.path is None:
            raise InputError("Give the file or folder of GPS fixes with `--data.path`.")
        raw = read_fixes(Path(self.path))
        fixes, self.dropped = clean(raw, self.area, self.top_speed)
        if len(fixes) < len(raw):
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.dropped.items() if count)
            warn(f"{len(raw) - len(fixes):,} of {len(raw):,} fixes were dropped: {reasons}.")
        del raw
        moves = (np.diff(fixes.vehicle) == 0) & (np.diff(fixes.second) <= self.pause) & ~fixes.too_fast(self.top_speed)
        grid = Grid.over(fixes, self.cell)
        crossings = find_crossings(fixes, grid, moves)
        require(len(crossings.move), "No vehicle crosses from one region into another; lower `cell`.")

        ends = np.hstack([crossings.source, crossings.target])
        key = np.ravel_multi_index(tuple((ends - ends.min(axis=0)).T), tuple(np.ptp(ends, axis=0) + 1))
        _, example, link, total = np.unique(key, return_index=True, return_inverse=True, return_counts=True)
        ends = ends[example].reshape(-1, 2, 2)
        regions = np.array([[grid.name(region) for region in pair] for pair in ends])
        names = np.array([f"{source} > {target}" for source, target in regions], dtype=object)

        # A slot in which no vehicle reported is missing, not empty.
        zone = self._zone(fixes)
        slots = np.unique(self._slots(fixes.second, zone))
        slot = self._slots(crossings.second, zone)
        row = np.searchsorted(slots, slot).clip(max=len(slots) - 1)
        kept = total >= self.least_flow * len(slots) * self.step.total_seconds() / DAY
        require(kept.any(), f"No link has {self.least_flow:g} crossings a day; raise `cell` or lower `least_flow`.")
        counted, width = kept[link] & (slots[row] == slot), int(kept.sum())
        flows = np.bincount((row * width + (kept.cumsum() - 1)[link])[counted], minlength=len(slots) * width)

        routes = common_paths(number_trips(fixes, moves, self.pause)[crossings.move], link, self.least_trips)
        return TrafficData(
            flows.reshape(len(slots), width).astype(np.float64),
            pd.to_datetime(slots * int(self.step.total_seconds()), unit="s").rename("time"),
            tuple(names[kept]),
            self.step,
            Graph.from_links(*regions[kept].T),
            grid.centre(ends[kept]).mean(axis=1),
            paths=Paths(
                [str(regions[r[0], 0]) for r in routes],
                [str(regions[r[-1], 1]) for r in routes],
                [list(names[r]) for r in routes],
            ),
        )

    def _zone(self, fixes: Fixes) -> str | None:
        if not fixes.absolute:
            return None
        if self.timezone is not None:
            return parse_zone(self.timezone)
        hours = round(float(np.median(fixes.longitude)) / 15)
        warn(
            f"The times are in UTC, so UTC{hours:+d} is taken from the longitude; "
            "set `timezone` for the true local time."
        )
        return f"Etc/GMT{-hours:+d}"

    def _slots(self, seconds: np.ndarray, zone: str | None) -> np.ndarray:
        """Slots since 1970 on the local clock."""
        seconds = np.floor(seconds).astype(np.int64)
        if zone is not None:
            local = pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC").tz_convert(zone).tz_localize(None)
            seconds = local.to_numpy().astype(np.int64)
        return seconds // int(self.step.total_seconds())
