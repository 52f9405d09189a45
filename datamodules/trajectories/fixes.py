"""Read GPS fixes and drop those that cannot be right."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from datamodules.errors import InputError, require, some
from datamodules.graphs import EARTH_RADIUS
from datamodules.readers.files.failures import reading

_NAMES = {
    "vehicle": ("vehicle", "vehicle_id", "taxi", "taxi_id", "cab", "cab_id", "device_id", "id"),
    "time": ("time", "timestamp", "datetime", "date_time", "unix_time"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "occupied": ("occupied", "occupancy"),
}
_T_DRIVE, _CABSPOTTING = ["vehicle", "time", "longitude", "latitude"], ["latitude", "longitude", "occupied", "time"]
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


def read_fixes(path: Path) -> Fixes:
    """From a CSV or Parquet table with named columns, or from T-Drive's or Cabspotting's files or folders."""
    files = [path]
    if path.is_dir():
        kinds = (".txt", ".csv", ".parquet")
        files = sorted(
            file
            for file in path.rglob("*")
            if file.suffix in kinds and file.name[0] not in "._" and file.stat().st_size
        )
        require(files, f"{path} holds no files of GPS fixes.")
    tables = [_read_file(file) for file in files]
    require(len({table.attrs["absolute"] for table in tables}) == 1, f"{path} mixes local times with UTC.")
    table = pd.concat(tables, ignore_index=True)
    occupied = table["occupied"].to_numpy(float, na_value=0) != 0 if "occupied" in table else None
    numbers = (table[name].to_numpy(float) for name in ("time", "latitude", "longitude"))
    second, latitude, longitude = numbers
    return Fixes(pd.factorize(table["vehicle"])[0], second, latitude, longitude, occupied, tables[0].attrs["absolute"])


def _read_file(path: Path) -> pd.DataFrame:
    with reading(path, "GPS fixes"):
        if path.suffix.lower() == ".parquet":
            table = pd.read_parquet(path)
        else:
            with path.open(encoding="utf-8-sig", errors="replace") as file:
                first = file.readline()
            separator = max(",;\t", key=first.count)
            if "lat" in first.lower():
                table = pd.read_csv(path, sep=separator)
            elif first.count(",") == 3:
                table = pd.read_csv(path, names=_T_DRIVE)
            elif len(first.split()) == 4:
                table = pd.read_csv(path, sep=" ", names=_CABSPOTTING).assign(vehicle=path.stem)
            else:
                raise InputError(f"{path} needs the columns vehicle, time, latitude and longitude.")
        header = {str(name).strip().lower(): name for name in table}
        found = {key: next((header[name] for name in names if name in header), None) for key, names in _NAMES.items()}
        absent = [key for key, name in found.items() if name is None and key != "occupied"]
        require(not absent, f"{path} has no column {some(absent)}.")
        fixes = pd.DataFrame({key: table[name] for key, name in found.items() if name is not None}, copy=False)
        for name in ("latitude", "longitude"):
            fixes[name] = pd.to_numeric(fixes[name], errors="coerce")
        fixes["time"], fixes.attrs["absolute"] = _seconds(fixes["time"], path)
        return fixes


def _seconds(times: pd.Series, path: Path) -> tuple[pd.Series, bool]:
    if pd.api.types.is_numeric_dtype(times):
        return times / (1000 if times.median() > 1e11 else 1), True
    absolute = isinstance(times.dtype, pd.DatetimeTZDtype)
    if not pd.api.types.is_datetime64_any_dtype(times):
        absolute = bool(times.head(100).astype(str).str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d:?\d\d)$").any())
        times = pd.to_datetime(times, format="ISO8601", utc=absolute, errors="coerce")
        require(times.notna().mean() > 0.5, f"The times in {path} must be as in 2024-05-01 08:30:00, or Unix times.")
    return (times - pd.Timestamp(0, tz="UTC" if absolute else None)) / pd.Timedelta(seconds=1), absolute


def clean(fixes: Fixes, area: Sequence[float] | None, top_speed: float) -> tuple[Fixes, dict[str, int]]:
    """The sound fixes in order of vehicle and time, and how many were dropped for each reason."""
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
    south, west, north, east = area or _usual_area(fixes)
    inside = (
        (south <= fixes.latitude) & (fixes.latitude <= north) & (west <= fixes.longitude) & (fixes.longitude <= east)
    )
    fixes = drop("outside the area", ~inside)

    elapsed = fixes.second - fixes.second.min()
    fixes = fixes[np.argsort(fixes.vehicle * (elapsed.max() + 1) + elapsed, kind="stable")]
    fixes = drop("repeated", np.append(False, (np.diff(fixes.vehicle) == 0) & (np.diff(fixes.second) == 0)))
    fast = fixes.too_fast(top_speed)
    return drop("impossible jumps", np.append(False, fast) & np.append(fast, False)), dropped


def _usual_area(fixes: Fixes) -> tuple[float, float, float, float]:
    """The box of the middle 99% of the fixes, widened by a quarter each way and by at least 5 km."""
    sample = slice(None, None, len(fixes) // 100_000 + 1)
    low, high = np.quantile([fixes.latitude[sample], fixes.longitude[sample]], [0.005, 0.995], axis=1, method="nearest")
    margin = np.maximum((high - low) / 4, 0.05)
    (south, west), (north, east) = low - margin, high + margin
    return south, west, north, east
