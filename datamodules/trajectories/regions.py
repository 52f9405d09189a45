"""Lay a grid of regions over the fixes, and find each crossing from one region into the next."""

from typing import NamedTuple

import numpy as np

from datamodules.graphs import EARTH_RADIUS
from datamodules.trajectories.fixes import Fixes


class Grid(NamedTuple):
    """Regions of `height` by `width` degrees, counted from the equator and Greenwich.

    So a region has the same name in every file of one city.
    """

    height: float
    width: float

    @classmethod
    def over(cls, fixes: Fixes, metres: float) -> "Grid":
        height = float(np.degrees(metres / EARTH_RADIUS))
        return cls(height, height / max(0.05, np.cos(np.radians(np.median(fixes.latitude).round()))))

    def centre(self, regions: np.ndarray) -> np.ndarray:
        """(..., 2) latitude and longitude of regions given as row and column."""
        return (regions + 0.5) * np.array(self)

    def name(self, region: np.ndarray) -> str:
        latitude, longitude = self.centre(region)
        digits = 3 if self.height > 0.002 else 5
        return (
            f"{abs(latitude):.{digits}f}{'NS'[int(latitude < 0)]} {abs(longitude):.{digits}f}{'EW'[int(longitude < 0)]}"
        )


class Crossings(NamedTuple):
    """In order of vehicle and time.

    Attributes:
        move: (C,) the fix that the crossing follows.
        second: (C,) when it happened, at an even speed between the two fixes.
        source, target: (C, 2) the rows and columns of two regions that share a side.
    """

    move: np.ndarray
    second: np.ndarray
    source: np.ndarray
    target: np.ndarray


def find_crossings(fixes: Fixes, grid: Grid, moves: np.ndarray) -> Crossings:
    """Follow the straight line of each move in (F - 1,) boolean `moves` through all the regions that it meets."""
    position = np.stack([fixes.latitude, fixes.longitude], axis=1) / np.array(grid)
    region = np.floor(position).astype(np.int64)
    shift = np.diff(region, axis=0) * moves[:, None]

    # One entry per border that a move passes, first by move and axis...
    leg = np.flatnonzero(shift)
    count = np.abs(shift.ravel()[leg])
    move, axis = np.divmod(np.repeat(leg, count), 2)
    passed = np.arange(len(move)) - np.repeat(count.cumsum() - count, count)
    direction = np.sign(shift[move, axis])
    border = region[move, axis] + direction * passed + (direction > 0)
    progress = (border - position[move, axis]) / (position[move + 1, axis] - position[move, axis])

    # ...and then in the order in which they are met.
    order = np.argsort(move + progress / 2, kind="stable")
    steps = np.zeros((len(move), 2), dtype=np.int64)
    steps[np.arange(len(move)), axis[order]] = direction[order]
    before = steps.cumsum(axis=0) - steps
    source = region[move] + before - before[np.searchsorted(move, move)]
    second = fixes.second[move] + progress[order] * (fixes.second[move + 1] - fixes.second[move])
    return Crossings(move, second, source, source + steps)
