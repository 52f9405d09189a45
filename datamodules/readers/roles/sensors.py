"""What a table says of each of its sensors: its place, its quantity, and which columns stay the same for it."""

from collections.abc import Sequence

import pandas as pd

from datamodules.quantities import UNKNOWN
from datamodules.readers.cells.distinct import as_ids
from datamodules.readers.cells.headings import role_of
from datamodules.readers.cells.quantities import common_quantity, identify, named_quantity, place_in
from datamodules.readers.roles import choice
from datamodules.readers.tables.beside import texts


def about_columns(ids: pd.Index, *names: Sequence[str]) -> pd.DataFrame:
    """Each id as a place of its own, with the quantity of the first of `names` that agree on one."""
    return pd.DataFrame({"place": ids, "quantity": next(filter(None, map(common_quantity, names)), UNKNOWN)}, ids)


def about_rows(
    ids: pd.Index, each: pd.DataFrame, sensors: list[str], headings: list[str], told: list[str], files: list[str]
) -> pd.DataFrame:
    """The places and quantities of ids that are made of `each` row's `sensors`, and of several `headings`."""
    count = max(1, len(headings))
    keys = [cells[codes.repeat(count)].tolist() for codes, cells in (as_ids(each[column]) for column in sensors)]
    if count > 1 and not set(sensors) <= set(choice.ORIGINS):
        places = [" | ".join(key) for key in zip(*keys, strict=True)]
        return pd.DataFrame({"place": places, "quantity": list(map(named_quantity, headings)) * len(each)}, ids)
    about = identify(ids, [*keys, *([headings * len(each)] if count > 1 else [])], files[0])
    if about["quantity"].ne(UNKNOWN).any():
        return about
    if told:
        return about.assign(quantity=[named_quantity(cell) for cell in texts(each[told[0]]).repeat(count)])
    return about_columns(ids, headings, files)


def tells_quantity(table: pd.DataFrame, column: str, sensors: list[str]) -> bool:
    """Whether its cells are bare names of quantities, one for each sensor."""
    cells = table[column].cat.categories.astype(str) if table[column].dtype == "category" else [""]
    return all(named_quantity(cell) and not place_in(cell) for cell in cells) and is_fixed(table, column, sensors)


def is_fixed(table: pd.DataFrame, column: str, sensors: list[str]) -> bool:
    """Whether a column has one value per sensor, as a sample of the rows shows."""
    rows = table.iloc[:: len(table) // 100_000 + 1]
    return column in sensors or not rows[[*sensors, column]].drop_duplicates().duplicated(sensors).any()


def names_neighbours(table: pd.DataFrame, column: str) -> bool:
    """Such a column tells rows apart as an id does, but is empty at the end of a road."""
    return role_of(column) in ("upstream", "downstream") and "" in as_ids(table[column])[1]
