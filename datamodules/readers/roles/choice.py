"""Which columns hold readings, labels and places."""

from pathlib import Path

import numpy as np
import pandas as pd

from datamodules.errors import InputError, require, some
from datamodules.readers.cells.distinct import as_ids, choose
from datamodules.readers.cells.quantities import one_per_quantity
from datamodules.readers.cells.vocabulary import LABEL_WORDS, LATITUDE_WORDS, LONGITUDE_WORDS, QUANTITIES, Kind, words
from datamodules.readers.options import Options

ORIGINS = ("file", "sheet")
"""Columns that the reader adds when it joins tables. They name the sensor only if the times overlap."""

_YES, _NO = ["1", "1.0", "true", "yes"], ["0", "0.0", "false", "no", ""]


def quantity(name: str) -> str | None:
    return next((key for key, vocabulary in QUANTITIES.items() if words(name) & vocabulary), None)


def value_columns(kinds: dict[str, Kind], long: bool, wide: bool) -> list[str]:
    """Among the columns without another role. A long table has one per quantity; a wide one, per sensor too."""
    main = readable(kinds, long)
    require("number" in kinds.values(), "No column holds numbers to read; set `value`, or `aggregate` to count rows.")
    measured = [name for name in main if quantity(name)]
    if wide or len(main) == 1:
        return main
    if long:
        if len(measured) == 1:
            return measured
    elif len(measured) < len(main) / 5 or len({quantity(name) for name in main}) == 1:
        return main
    filled = [name for name in main if kinds[name] == "number"]
    if len(filled) == 1:
        return filled
    if several := one_per_quantity(filled, long):
        return several
    either = "" if long else ", or set `layout` to wide if each is a sensor"
    raise InputError(f"Several columns could be the reading ({some(filled, 12)}); choose with `value`{either}.")


def readable(kinds: dict[str, Kind], long: bool) -> list[str]:
    """The columns of numbers; in a wide table, also those of sensors that never reported."""
    return [
        name
        for name, kind in kinds.items()
        if kind == "number" or (kind == "empty" and not long and not quantity(name))
    ]


def label_column(table: pd.DataFrame, free: dict[str, Kind], options: Options) -> list[str]:
    if options.labels is not None:
        return [] if Path(options.labels).is_file() else choose(table, str(options.labels), "labels")[:1]
    named = [column for column in free if words(column) - {"is"} and words(column) - {"is"} <= LABEL_WORDS]
    return [column for column in named if _marks(table[column])[1].isin(_YES + _NO).all()][:1]


def _marks(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Without the cells of rows that were left out, such as a total."""
    codes, cells = as_ids(column.cat.remove_unused_categories() if column.dtype == "category" else column)
    return codes, cells.str.lower()


def parse_labels(column: pd.Series) -> np.ndarray:
    codes, cells = _marks(column)
    require(cells.isin(_YES + _NO).all(), f"The labels in {column.name!r} must be 0 or 1.")
    return cells.isin(_YES)[codes]


def place_columns(free: dict[str, Kind]) -> list[str]:
    found = [
        next((c for c, kind in free.items() if kind == "number" and words(c) & names), "")
        for names in (LATITUDE_WORDS, LONGITUDE_WORDS)
    ]
    return found if all(found) and found[0] != found[1] else []
