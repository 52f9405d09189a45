"""GPS fixes, and how to drop those that cannot be right."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from datamodules.errors import require
from datamodules.graphs import EARTH_RADIUS

_MOST_DAYS_ASTRAY = 366


@dataclass(frozen=True, eq=False)
class Fixes:
    """(F,) each. `second` counts from 1970; it is UTC if `absolute`, and else the local clock."""

    vehicle: np.ndarray
    second: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    occupied: np.ndarray | None
    absolute: bool

    def __len__(self) -> int:
        return len(self.vehicle)

    def __getitem__(self, rows: np.ndarray) -> Fixes:
        occupied = None if self.occupied is None else self.occupied[rows]
        return Fixes(
            self.vehicle[rows], self.second[rows], self.latitude[rows], self.longitude[rows], occupied, self.absolute
        )

    def metres(self) -> np.ndarray:
        """(F - 1,) from each fix to the next."""
        east = np.diff(self.longitude) * np.cos(np.radians(self.latitude[1:]))
        return EARTH_RADIUS * np.radians(np.hypot(np.diff(self.latitude), east))

    def too_fast(self, top_speed: float) -> np.ndarray:
        """(F - 1,) whether a vehicle would need over `top_speed` km/h to get from each fix to its next."""
        return (np.diff(self.vehicle) == 0) & (self.metres() > top_speed / 3.6 * np.diff(self.second))


def clean(
    fixes: Fixes, area: Sequence[float] | None, top_speed: float
) -> tuple[Fixes, dict[str, int], Sequence[float]]:
    """The sound fixes in order of vehicle and time, how many were dropped for each reason, and the area."""
    dropped = {}

    def drop(reason: str, bad: np.ndarray) -> Fixes:
        dropped[reason] = int(bad.sum())
        require(not bad.all(), f"No fix is left once those that are {reason} are dropped.")
        return fixes[~bad] if dropped[reason] else fixes

    placed = (np.abs(fixes.latitude) <= 90) & (np.abs(fixes.longitude) <= 180)
    fixes = drop("unreadable", ~(placed & np.isfinite(fixes.second) & (fixes.vehicle >= 0)))
    early, late = np.quantile(fixes.second[:: len(fixes) // 100_000 + 1], [0.01, 0.99])
    margin = _MOST_DAYS_ASTRAY * 86400
    fixes = drop("over a year astray", (fixes.second < early - margin) | (fixes.second > late + margin))
    south, west, north, east = area = area or _usual_area(fixes)
    inside = (
        (south <= fixes.latitude) & (fixes.latitude <= north) & (west <= fixes.longitude) & (fixes.longitude <= east)
    )
    fixes = drop("outside the area", ~inside)

    elapsed = fixes.second - fixes.second.min()
    fixes = fixes[np.argsort(fixes.vehicle * (elapsed.max() + 1) + elapsed, kind="stable")]
    fixes = drop("repeated", np.append(False, (np.diff(fixes.vehicle) == 0) & (np.diff(fixes.second) == 0)))
    fast = fixes.too_fast(top_speed)
    return drop("impossible jumps", np.append(False, fast) & np.append(fast, False)), dropped, area


def _usual_area(fixes: Fixes) -> tuple[float, float, float, float]:
    """The box of the middle 99% of the fixes, widened by a quarter each way and by at least 5 km."""
    sample = slice(None, None, len(fixes) // 100_000 + 1)
    low, high = np.quantile([fixes.latitude[sample], fixes.longitude[sample]], [0.005, 0.995], axis=1, method="nearest")
    margin = np.maximum((high - low) / 4, 0.05)
    (south, west), (north, east) = low - margin, high + margin
    return south, west, north, east
