"""Positions along a road: their numbers, their unit, and the carriageway that they are counted on."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from datamodules.readers.cells.headings import END, KILOMETRES, MILEPOSTS, MILES, START, named
from datamodules.readers.cells.numbers import plain_numbers
from datamodules.readers.cells.vocabulary import tidy, words
from datamodules.readers.tables.beside import texts

KM_PER_MILE = 1.609344
RISING, FALLING = "rising", "falling"
SIGNS = {"N": 1, "E": 1, RISING: 1, "S": -1, "W": -1, FALLING: -1}
"""As in the United States, where mileposts rise to the north and the east."""

_DIRECTIONS = {
    **{side[0].upper(): rf"{side[0]}/?b?|{side}[ -]?(bound)?" for side in ("north", "east", "south", "west")},
    RISING: r"\+|rising|inc(reasing)?|asc(ending)?|pos(itive)?",
    FALLING: r"falling|dec(reasing)?|desc(ending)?|neg(ative)?",
}


def post_columns(table: pd.DataFrame) -> list[str]:
    """The columns from and to, or the one of a point, or none."""
    posts = [name for name in named(table, "post") if np.isfinite(read_posts(table[name])).any()]
    first, last = ([name for name in posts if words(name) & side][:1] for side in (START, END))
    return first + last if first and last else posts[:1]


def read_posts(column: pd.Series) -> np.ndarray:
    """From numbers, or as in `km 12.3` and `12K+300`."""
    cells = pd.Series(texts(column), dtype=str).str.replace(r"(?i)^(km|mp|pm|mm|k)\s*|\s*(km|mi)$", "", regex=True)
    return plain_numbers(cells.str.replace(r"(?i)^(\d+)k?\+(\d{3})$", r"\1.\2", regex=True))


def unit_of(name: str) -> Literal["km", "mi"]:
    return "mi" if words(name) & (MILES | MILEPOSTS) and not words(name) & KILOMETRES else "km"


def carriageways(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each row's road and direction; empty where the table has none."""
    roads, directions = (
        texts(table[found[0]]) if (found := named(table, role)) else np.full(len(table), "", dtype=object)
        for role in ("road", "direction")
    )
    return roads, np.array([_direction(each) for each in directions], dtype=object)


def label(road: str, direction: str) -> str:
    """A carriageway's name, as in `Mileposts.roads`."""
    return f"{road} ({direction})".strip() if direction else road


def unlabel(name: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.*?) ?\(([^()]*)\)", name)
    return (match[1], match[2]) if match else (name, "")


def _direction(cell: str) -> str:
    return next((name for name, pattern in _DIRECTIONS.items() if re.fullmatch(pattern, tidy(cell))), tidy(cell))
