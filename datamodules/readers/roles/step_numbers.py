"""A table without stamps may number its steps. In a long one, that is all that tells which rows go together."""

import numpy as np
import pandas as pd

from datamodules.errors import require, some
from datamodules.notes import Notes
from datamodules.readers.arrays.bare import start_and_step
from datamodules.readers.cells.distinct import choose, plain_cells
from datamodules.readers.cells.vocabulary import TIME_WORDS, Kind, vocabulary, words
from datamodules.readers.options import Options
from datamodules.readers.roles.aside import CALENDAR
from datamodules.readers.roles.evidence import Evidence
from datamodules.readers.roles.keys import sensor_columns
from datamodules.readers.times.choosing import is_time_like
from datamodules.readers.times.row_times import RowTimes

_STEP_WORDS = vocabulary("t step timestep period interval slot tick frame") | (TIME_WORDS - {"day"})
_MOST_COLUMNS = 30  # a long table has few
_MOST_STEPS = 10**7
_FULL = 0.7  # of the grid; chance fills less of it without giving a cell twice


def numbered_steps(table: pd.DataFrame, kinds: dict[str, Kind], options: Options, notes: Notes) -> RowTimes | None:
    """None unless `start` and `step` are given and a column numbers the steps. The lowest number is `start`."""
    if not (options.start and options.step) or (not options.time and "stamp" in kinds.values()):
        return None
    given = choose(table, options.time, "time") or [name for name in kinds if name == notes.earlier.get("steps")]
    if len(given) > 1 or (not given and (len(kinds) > _MOST_COLUMNS or options.layout in ("wide", "slots"))):
        return None
    found = {
        name: times
        for name in given or kinds
        if kinds[name] == "number"
        and (times := _as_steps(table[name], options))
        and (given or _orders_rows(table, kinds, times))
    }
    names = [name for name in found if words(name) & _STEP_WORDS] or list(found)
    require(len(names) < 2, f"Any of {some(names)} could number the steps; choose with `time`.")
    if not names:
        return None
    notes.remark(f"{names[0]!r} numbers the steps, and its lowest is at `start`.")
    notes.recipe["steps"] = names[0]
    return found[names[0]]


def _as_steps(column: pd.Series, options: Options) -> RowTimes | None:
    numbers = plain_cells(column)
    if np.isnan(numbers).any() or (numbers % 1).any() or np.ptp(numbers) > _MOST_STEPS or is_time_like(column):
        return None
    start, step = start_and_step("The table", options.start, options.step)
    codes, steps = pd.factorize((numbers - numbers.min()).astype(np.int64), sort=True)
    if steps[-1] > (pd.Timestamp.max.year - start.year) * (pd.Timedelta(days=365) / step):
        return None
    return RowTimes(codes, pd.DatetimeIndex(start + pd.Index(steps) * step), [str(column.name)])


def _orders_rows(table: pd.DataFrame, kinds: dict[str, Kind], times: RowTimes) -> bool:
    """Whether the numbers hardly skip one, and with a sensor's id give each row a cell of its own."""
    name, gaps = times.columns[0], np.diff(times.stamps.asi8)
    if len(gaps) < 2 or np.mean(gaps == gaps.min()) < _FULL:
        return False
    rows = Evidence.of(table, times)
    others = {other: kind for other, kind in kinds.items() if other != name and not words(other) & CALENDAR}
    sensors = sensor_columns(rows, others)
    if not sensors or len(sensors) == len(others) or rows.count(sensors) == 1:
        return False
    told, filled = rows.merits(sensors)
    return told > 0.98 and filled >= (_FULL / 2 if words(name) & _STEP_WORDS else _FULL)
