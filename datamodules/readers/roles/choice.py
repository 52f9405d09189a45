"""Which columns name the sensor, and which hold readings, labels and places."""

from pathlib import Path

import numpy as np
import pandas as pd

from datamodules.errors import InputError, require, some
from datamodules.readers.cells.distinct import as_ids, choose, combined
from datamodules.readers.cells.quantities import one_per_quantity
from datamodules.readers.cells.vocabulary import (
    LABEL_WORDS,
    LATITUDE_WORDS,
    LONGITUDE_WORDS,
    QUANTITIES,
    SENSOR_WORDS,
    SIDE_WORDS,
    Kind,
    words,
)
from datamodules.readers.options import Options

ORIGINS = ("file", "sheet")
"""Columns that the reader adds when it joins tables. They name the sensor only if the times overlap."""

_MOST_CANDIDATES = 30
_YES, _NO = ["1", "1.0", "true", "yes"], ["0", "0.0", "false", "no", ""]


def quantity(name: str) -> str | None:
    return next((key for key, vocabulary in QUANTITIES.items() if words(name) & vocabulary), None)


def sensor_columns(table: pd.DataFrame, kinds: dict[str, Kind], moment: np.ndarray) -> list[str]:
    """The columns that tell apart the rows of one time. `moment` numbers each row's time."""
    texts = [name for name, kind in kinds.items() if kind == "text"]
    named = [
        name for name, kind in kinds.items() if words(name) & SENSOR_WORDS and kind != "empty" and not quantity(name)
    ]
    rows, moments = len(table), int(np.count_nonzero(np.bincount(moment)))
    if rows < 1.5 * moments and not set(ORIGINS) & set(texts):
        return _sole_name(table, kinds, named)
    numbers = [name for name, kind in kinds.items() if kind == "number" and not quantity(name)]
    candidates = list(dict.fromkeys([*(name for name in named if name in texts), *texts, *named, *numbers]))
    candidates = sorted(candidates[:_MOST_CANDIDATES], key=lambda name: name in ORIGINS)
    if len(candidates) == 1 and candidates == named:
        return named

    def merits(names: list[str]) -> tuple[float, float]:
        """The share of rows that this key tells apart, and how full it leaves the grid."""
        codes, sides = combined([as_ids(table[name]) for name in names])
        cells = len(pd.unique(moment.astype(np.int64) * len(sides[0]) + codes))
        return cells / rows, cells / (moments * len(sides[0]))

    chosen: list[str] = []
    apart, full = moments / rows, 1.0
    while apart < 1 and len(chosen) < 3:
        tried = {name: merits([*chosen, name]) for name in candidates if name not in chosen}
        # A reading tells rows apart too, but leaves the grid almost empty. Only a name can excuse that.
        fit = {
            name: (told, filled)
            for name, (told, filled) in tried.items()
            if told - apart > (0.9 if apart > 0.9 else 0.1) * (1 - apart)
            and (filled > full / 2 or (not chosen and (name in named or (name in texts and rows >= 1.5 * moments))))
        }
        best = max((told for told, _ in fit.values()), default=None)
        if best is None:
            break
        chosen.append(next(name for name, (told, _) in fit.items() if told >= best - 0.02))
        apart, full = fit[chosen[-1]]
    return chosen or _sole_name(table, kinds, named)


def _sole_name(table: pd.DataFrame, kinds: dict[str, Kind], named: list[str]) -> list[str]:
    """Where times hardly repeat: a column named like an id that changes rarely, not as readings or row numbers do."""
    for name in named:
        codes, ids = as_ids(table[name])
        bare = not words(name) - SENSOR_WORDS - {"no", "name", "code", "number"} and not any(map(str.isdigit, name))
        if (kinds[name] == "text" and len(ids) <= max(1, len(codes) / 5)) or (
            len(ids) == 1 and "sensor" not in words(name) and not any(map(str.isdigit, name))
        ):
            return [name]
        if bare and np.count_nonzero(np.diff(codes)) < max(1, len(codes) / 20):
            return [name]
    return []


def value_columns(kinds: dict[str, Kind], long: bool, wide: bool) -> list[str]:
    """Among the columns without another role. A long table has one per quantity; a wide one, per sensor too."""
    numbers = [
        name
        for name, kind in kinds.items()
        if kind == "number" or (kind == "empty" and not long and not quantity(name))
    ]
    require("number" in kinds.values(), "No column holds numbers to read; set `value`.")
    if wide:
        return numbers
    side = [name for name in numbers if _is_side(name)]
    main = [name for name in numbers if name not in side] or numbers
    measured = [name for name in main if quantity(name)]
    if len(main) == 1:
        return main
    if long:
        if len(measured) == 1:
            return measured
    elif len(measured) < len(main) / 5 or (len({quantity(name) for name in main}) == 1 and not side):
        return main
    filled = [name for name in main if kinds[name] == "number"]
    if len(filled) == 1:
        return filled
    if several := one_per_quantity(filled, long):
        return several
    either = "" if long else ", or set `layout` to wide if each is a sensor"
    raise InputError(f"Several columns could be the reading ({some(filled, 12)}); choose with `value`{either}.")


def _is_side(name: str) -> bool:
    """Whether a column is named as the weather, the calendar or the quality of a reading is."""
    own = words(name)
    numbered = any(map(str.isdigit, name)) and not own & {"rain", "snow", "temp", "wind", "unnamed"}
    return bool(own - {"c", "f", "h", "no", "all"}) and own <= SIDE_WORDS and not numbered


def label_column(table: pd.DataFrame, free: dict[str, Kind], options: Options) -> list[str]:
    if options.labels is not None:
        return [] if Path(options.labels).is_file() else choose(table, str(options.labels), "labels")[:1]
    named = [column for column in free if words(column) - {"is"} and words(column) - {"is"} <= LABEL_WORDS]
    return [column for column in named if as_ids(table[column])[1].str.lower().isin(_YES + _NO).all()][:1]


def parse_labels(column: pd.Series) -> np.ndarray:
    codes, cells = as_ids(column.cat.remove_unused_categories() if column.dtype == "category" else column)
    cells = cells.str.lower()
    require(cells.isin(_YES + _NO).all(), f"The labels in {column.name!r} must be 0 or 1.")
    return cells.isin(_YES)[codes]


def place_columns(free: dict[str, Kind]) -> list[str]:
    found = [
        next((c for c, kind in free.items() if kind == "number" and words(c) & names), "")
        for names in (LATITUDE_WORDS, LONGITUDE_WORDS)
    ]
    return found if all(found) and found[0] != found[1] else []


def counts_rows(column: pd.Series) -> bool:
    """Whether this is the nameless running number that pandas and R write."""
    if not words(str(column.name)) <= {"column", "unnamed", "index", "id", "row", "no"} or len(column) < 3:
        return False
    return bool((pd.to_numeric(column.iloc[:200].astype(str), errors="coerce").diff().iloc[1:] == 1).all()) and bool(
        words(str(column.name))
    )
