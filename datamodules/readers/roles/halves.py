"""Tables that give a sensor's day in two rows of twelve hours."""

import re

import numpy as np
import pandas as pd

from datamodules.errors import require, some
from datamodules.notes import Notes
from datamodules.readers.cells.distinct import as_ids
from datamodules.readers.cells.vocabulary import HOUR_WORDS, Kind, words
from datamodules.readers.times.row_times import RowTimes

Slots = dict[str, pd.Timedelta]

_HALF = pd.Timedelta(hours=12)
_MARKS = (  # a morning's and an afternoon's; the second pair is that of Madrid's permanent stations
    (r"(?<![a-z])(?:a\.?m\.?|morning)", r"(?<![a-z])(?:p\.?m\.?|afternoon)"),
    (r"(?<=\w)-", r"(?<=\w)="),
)


def join_halves(
    table: pd.DataFrame, kinds: dict[str, Kind], times: RowTimes, slots: Slots, notes: Notes
) -> tuple[pd.DataFrame, RowTimes, Slots]:
    """With the afternoon's rows stamped at noon and their mark taken off. Any other table is left as it is."""
    hours = slots or _twelve_hours(kinds)
    if len(hours) != 12 or not times.dates_only or len({each % _HALF for each in hours.values()}) != 12:
        return table, times, slots
    for name in (name for name, kind in kinds.items() if kind == "text"):
        codes, cells = as_ids(table[name])
        present = np.bincount(codes[times.stamps.notna()[times.codes]], minlength=len(cells)) > 0
        for marks in _MARKS:
            early, late = (np.asarray(cells.str.contains(re.compile(f"{mark}$", re.IGNORECASE))) for mark in marks)
            if not (early | late)[present].all():
                continue
            bare = cells.str.replace(re.compile(rf"[\s_]*(?:{'|'.join(marks)})$", re.IGNORECASE), "", regex=True)
            notes.remark(f"Each row holds half a day; the end of {name!r} tells the morning from the afternoon.")
            stamps = times.stamps.append(times.stamps + _HALF)
            columns = times.columns if any(bare[present]) else [*times.columns, name]
            return (
                table.assign(**{name: pd.Categorical(bare[codes])}),
                RowTimes(times.codes + len(times.stamps) * late[codes].astype(np.int64), stamps, columns),
                {column: each % _HALF for column, each in hours.items()},
            )
    require(
        slots,
        f"The columns {some(hours, 3)} cover half a day, but no column says which half; add one with AM or PM, "
        "or head them with their times of day.",
    )
    return table, times, slots


def _twelve_hours(kinds: dict[str, Kind]) -> Slots:
    """Columns numbered as in H1 to H12. The first is the hour that starts the half."""
    numbered = {
        name: int(match[2])
        for name, kind in kinds.items()
        if kind in ("number", "empty")
        and (match := re.fullmatch(r"(\D+)(\d\d?)", name))
        and words(match[1]) & (HOUR_WORDS - {"h"} | {"hor"})
    }
    first = min(numbered.values(), default=0)
    if first > 1 or sorted(numbered.values()) != list(range(first, first + 12)):
        return {}
    return {name: pd.Timedelta(hours=number - first) for name, number in numbered.items()}
