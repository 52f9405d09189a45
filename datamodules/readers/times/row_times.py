"""Which columns tell the time."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from datamodules.errors import InputError, require, some
from datamodules.notes import Notes
from datamodules.readers.arrays.bare import stamp_rows, start_and_step
from datamodules.readers.cells.distinct import choose, combined, distinct
from datamodules.readers.cells.vocabulary import HOUR_WORDS, TIME_WORDS, Kind, kind_of, tidy, words
from datamodules.readers.options import Options
from datamodules.readers.times.stamps import parse_clocks, parse_stamps

_SLOT_COUNTS = (24, 48, 72, 96, 144, 288)
_PARTS = ("year", "month", "day", "hour", "minute")


class RowTimes(NamedTuple):
    """Each row's position in `stamps`, which may hold NaT and repeats, and the columns that they came from."""

    codes: np.ndarray
    stamps: pd.DatetimeIndex
    columns: list[str]

    @property
    def dates_only(self) -> bool:
        stamps = self.stamps.dropna()
        return bool((stamps == stamps.normalize()).all())


def row_times(table: pd.DataFrame, kinds: dict[str, Kind], options: Options, notes: Notes) -> RowTimes | None:
    """None if no column tells the time."""
    if options.start and options.step and not options.time and "stamp" not in kinds.values():
        return RowTimes(
            np.arange(len(table)), stamp_rows(len(table), *start_and_step("The table", options.start, options.step)), []
        )
    names = choose(table, options.time, "time") or _time_columns(table, kinds, options)
    if not names:
        return None
    if len(names) > 2:
        codes, sides = combined([distinct(table[name]) for name in names[: len(_PARTS)]])
        year, month, day, *clock = (side.astype(str).str.strip().str.removesuffix(".0") for side in sides)
        stamps = parse_stamps(year + "-" + month + "-" + day, None, notes)
        for side, unit in zip(clock, ("h", "min"), strict=False):
            stamps += pd.to_timedelta(pd.to_numeric(side, errors="coerce"), unit)
        return RowTimes(codes, stamps, names)
    codes, cells = distinct(table[names[0]])
    times = RowTimes(codes, parse_stamps(cells, options.date_format, notes), names[:1])
    if len(names) == 1 or not (options.time or times.dates_only):
        return times
    clocks, cells = distinct(table[names[1]])
    codes, (dates, hours) = combined([(codes, times.stamps.normalize()), (clocks, parse_clocks(cells))])
    return RowTimes(codes, dates + hours, names)


def _time_columns(table: pd.DataFrame, kinds: dict[str, Kind], options: Options) -> list[str]:
    """The column of stamps, and perhaps one for the time of day; or columns from the year down."""
    by_name = {tidy(name): name for name in kinds}
    stamps = [name for name, kind in kinds.items() if kind == "stamp"]
    if not stamps and all(part in by_name for part in _PARTS[:3]):
        return [by_name[part] for part in _PARTS if part in by_name]
    named = [name for name in kinds if words(name) & TIME_WORDS and kinds[name] != "clock"]
    if options.date_format and not stamps:
        stamps = (named or list(kinds))[:1]
    stamps = (
        stamps
        or [name for name in (*named, next(iter(kinds))) if kinds[name] == "number" and is_time_like(table[name])][:1]
    )
    if not stamps:
        return []
    # Of several, the one that varies most; an interval's start and end vary alike, and the first is taken.
    counts = {name: len(distinct(table[name])[1]) for name in stamps} if len(stamps) > 1 else {stamps[0]: 1}
    chosen = next(name for name in stamps if counts[name] >= 0.9 * max(counts.values()))
    clocks = [name for name, kind in kinds.items() if kind == "clock"]
    hourly = HOUR_WORDS | {"time", "zeit", "uhrzeit"}
    clocks += [
        name
        for name, kind in kinds.items()
        if kind == "number"
        and name != chosen
        and words(name)
        and words(name) - {"of", "day", "local"} <= hourly
        and words(name) & hourly
        and not re.search(r"\d", name)
    ]
    return [chosen, *clocks[:1]]


def is_time_like(column: pd.Series) -> bool:
    """Whether numbers are as large as dates are, and as close together."""
    numbers = pd.to_numeric(column.iloc[:: len(column) // 200 + 1].astype(str).str.replace(",", "."), errors="coerce")
    low, high = numbers.astype(float).quantile([0.1, 0.9])
    return bool((low > 25_000 and high < 66_000) or low > 1.9e7) and high < 1.3 * low


def slot_columns(kinds: dict[str, Kind], times: RowTimes | None, options: Options) -> dict[str, pd.Timedelta]:
    """If the table has a column per time of day: each such column's time."""
    if options.layout in ("wide", "long") or (times is not None and not times.dates_only):
        return {}
    names = [name for name, kind in kinds.items() if kind in ("number", "empty")]
    clocked = [name for name in names if kind_of(name) == "clock"]
    if len(clocked) >= 4:
        return dict(zip(clocked, parse_clocks(pd.Index(clocked)), strict=True))
    numbered: dict[str, dict[int, str]] = {}
    for name in names:
        if match := re.fullmatch(r"(\D*)(\d{1,3})\D?", name):
            numbered.setdefault(match[1], {})[int(match[2])] = name
    prefix, columns = max(numbered.items(), key=lambda pair: len(pair[1]), default=("", {}))
    if (
        times is None
        or len(columns) not in _SLOT_COUNTS
        or min(columns) > 1
        or max(columns) - min(columns) >= len(columns)
    ):
        return {}
    ordered = [columns[number] for number in sorted(columns)]
    if not (options.layout or words(prefix) & HOUR_WORDS or len(times.codes) >= 1.5 * times.stamps.nunique()):
        raise InputError(
            f"The columns {some(ordered, 3)} may be sensors or times of day; set `layout` to wide or slots."
        )
    return {name: pd.Timedelta(days=1) / len(ordered) * slot for slot, name in enumerate(ordered)}


def date_in(texts: list[str], rows: int, options: Options, notes: Notes) -> RowTimes:
    """For a table of one day: the date in its header, its title or its file's name."""
    if options.start:
        return RowTimes(np.zeros(rows, dtype=int), stamp_rows(1, *start_and_step("The table", options.start, "1D")), [])
    dates = (
        match[0]
        for text in texts
        if (match := re.search(r"\d{4}([-_./])\d\d?\1\d\d?|\d\d?([-./])\d\d?\2\d{4}|(?<!\d)20\d{6}(?!\d)", text))
    )
    date = next(dates, None)
    require(date, "The table has a column per time of day, but no date; give it with `start`.")
    return RowTimes(np.zeros(rows, dtype=int), parse_stamps(pd.Index([date]), options.date_format, notes), [])
