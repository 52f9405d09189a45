"""Several entries in one cell of the grid: repeats, the readings of a longer step, or rows to be counted."""

from collections import Counter

import numpy as np
import pandas as pd

from datamodules.clock import DAY, months_in
from datamodules.errors import require
from datamodules.notes import Notes
from datamodules.readers import limits
from datamodules.readers.grid.joining import is_wide
from datamodules.readers.options import Options
from datamodules.readers.roles.entries import Entries

_MOST_CONFLICTS = 0.25
_LONGEST_LULL = 50  # usual gaps between periods with a row; a longer one, and of over a day, is a hole in the data
_DENSE = 8  # possible pairs of time and sensor per entry, up to which a table of them beats hashing


def fill(rows: np.ndarray, entries: Entries, steps: int, options: Options, records: bool) -> tuple[np.ndarray, Counter]:
    """(steps, sensors) each cell's value, the mean of several or the total of `records`; and a tally of the repeats.

    `rows` has the row of each stamp. Values that are on the grid already are returned themselves.
    """
    values, shape, tally = entries.values, (steps, len(entries.ids)), Counter[str]()
    if is_wide(entries) and not records:
        at = rows[entries.time[:, 0]], entries.sensor[0]
        if all(np.array_equal(own, np.arange(size)) for own, size in zip(at, shape, strict=True)):
            return values, tally
        if all(np.bincount(own).max(initial=0) <= 1 for own in at):
            grid = np.full_like(values, np.nan, shape=shape)
            grid[np.ix_(*at)] = values
            return grid, tally
    cells, size = np.broadcast_to(rows[entries.time] * shape[1] + entries.sensor, values.shape), steps * shape[1]
    if records:
        return np.bincount(cells.ravel(), np.nan_to_num(values).ravel(), size).astype(float).reshape(shape), tally
    grid, taken = np.full(size, np.nan), np.zeros(size, dtype=bool)
    taken[cells] = True
    repeats = cells.size - int(np.count_nonzero(taken))
    if not repeats:
        grid[cells] = values
        return grid.reshape(shape), tally
    observed = ~np.isnan(values)
    cells, values = cells[observed], values[observed]
    counts, differing = np.bincount(cells, minlength=size), np.zeros(size, dtype=bool)
    grid[cells] = values
    differing[cells[grid[cells] != values]] = True
    grid[differing] = np.bincount(cells, values, size)[differing] / counts[differing]
    if options.resample:
        tally["repeated"], tally["clashes"] = _clashes(entries, observed)
    else:
        tally["repeats"], tally["differing"] = repeats, int(np.count_nonzero(differing))
    return grid.reshape(shape), tally


def note_repeats(tally: Counter, readings: int, options: Options, notes: Notes) -> None:
    """`tally` is that of `fill`, which gave so many `readings`."""
    if notes.recipe.get("records"):
        notes.remark("Each row is one trip or vehicle, and a period without any has 0.")
    adding = "`aggregate` total with `value` adds up every row, as for trips"
    if clashes := tally["clashes"]:
        notes.loss(
            f"{clashes:,} readings share their sensor and stamp with another that differs, and were averaged with "
            f"it; `sensor` can name what tells them apart{f', or {adding}' if options.aggregate == 'sum' else ''}."
        )
    elif (repeated := tally["repeated"]) and options.aggregate == "sum":
        notes.remark(f"{repeated:,} readings repeat another of their sensor and stamp, and count once; {adding}.")
    notes.repeats += tally["repeats"]
    require(
        tally["differing"] <= _MOST_CONFLICTS * readings,
        "Many rows share a time but differ in their readings; name what tells them apart with `sensor`, or give "
        "`resample`, which averages them, or counts them if `aggregate` is count.",
    )
    if differing := tally["differing"]:
        notes.loss(f"{differing:,} readings are given more than once with different values, and their mean was taken.")


def _clashes(entries: Entries, observed: np.ndarray) -> tuple[int, int]:
    """How many readings come after another of their sensor and stamp, and how many differ from the last such."""
    moment, stamps = pd.factorize(entries.stamps, use_na_sentinel=False)
    pairs = np.broadcast_to(moment[entries.time] * len(entries.ids) + entries.sensor, observed.shape)[observed]
    if len(stamps) * len(entries.ids) > _DENSE * len(pairs):
        pairs = pd.factorize(pairs)[0]
    values = entries.values[observed]
    last = np.full(pairs.max(initial=0) + 1, np.nan)
    last[pairs] = values
    return len(pairs) - int(np.count_nonzero(~np.isnan(last))), int(np.count_nonzero(last[pairs] != values))


def with_lulls(grid: np.ndarray, step: int) -> np.ndarray:
    """The periods that hold records, in seconds, and those between them in which nothing came by."""
    unit = "datetime64[M]" if months_in(step) else "datetime64[s]"
    points, length = grid.astype("datetime64[s]").astype(unit).astype(np.int64), months_in(step) or step
    gaps = np.diff(points) // length
    if not len(gaps):
        return grid
    runs = np.append(np.where(gaps <= max(DAY / step, _LONGEST_LULL * np.median(gaps)), gaps, 1), 1)
    limits.require_cells(int(runs.sum()), 1)
    within = np.arange(runs.sum()) - (np.cumsum(runs) - runs).repeat(runs)
    return (points.repeat(runs) + within * length).astype(unit).astype("datetime64[s]").astype(np.int64)
