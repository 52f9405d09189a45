"""A table as the reader holds it: a DataFrame whose columns are numbers, time stamps, or text as categories."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from datamodules.errors import InputError, require, some
from datamodules.readers.tables.header import Header

SAMPLE_LINES = 200
"""The header is looked for among so many."""


class Found(NamedTuple):
    """`titles` is the text above the table, `separator` that of a text file, and `top` its lines above the rows."""

    table: pd.DataFrame
    titles: list[str]
    separator: str | None = None
    top: int = 0


def from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Any DataFrame as a table, its index a column unless it only counts rows."""
    counting = frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index)
    frame = frame.reset_index(drop=counting)
    frame.columns = [
        " ".join(map(str, name)) if isinstance(name, tuple) else str(name).strip() for name in frame.columns
    ]
    require(frame.columns.is_unique, f"Several columns are named {some(frame.columns[frame.columns.duplicated()], 1)}.")
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biufM" and not (
            dtype == "category" and dtype.categories.dtype.kind == "O" and dtype.categories.inferred_type == "string"
        ):
            frame[name] = frame[name].map(str, na_action="ignore").astype("category")
    return frame


def join_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables with the same columns, one below the other."""
    if len(tables) == 1:
        return tables[0]
    numeric = [name for name, kinds in _kinds(tables) if kinds <= set("biuf")]
    columns = {}
    for name in tables[0].columns.difference(numeric, sort=False):
        parts = [table[name] for table in tables]
        if all(part.dtype == parts[0].dtype != "category" for part in parts):
            columns[name] = pd.concat(parts, ignore_index=True)
        else:
            columns[name] = pd.api.types.union_categoricals([_as_text(part) for part in parts])
    numbers = pd.concat([table[numeric] for table in tables], ignore_index=True)
    return pd.concat([numbers, pd.DataFrame(columns)], axis=1)[tables[0].columns]


def _kinds(tables: Sequence[pd.DataFrame]) -> list[tuple[str, set[str]]]:
    """Each column's name, and the kinds of its types in the tables."""
    names = tables[0].columns
    kinds = zip(*([dtype.kind for dtype in table.dtypes[names]] for table in tables), strict=True)
    return list(zip(names, map(set, kinds), strict=True))


def _as_text(column: pd.Series) -> pd.Series:
    """An id that one table has as a number is written as the others have it."""
    cells = (text := column.astype("category")).cat.categories.astype(str)
    return text.cat.rename_categories(cells.str.removesuffix(".0") if column.dtype.kind == "f" else cells)


def name_columns(table: pd.DataFrame, header: Header, source: str) -> pd.DataFrame:
    """Give the columns their names, and drop the nameless ones that are empty."""
    names = {}
    for position, label in enumerate(table.columns.tolist()):
        if name := header.names[position] if position < len(header.names) else "":
            names[label] = name
            continue
        column = table[label]
        filled = column.dtype != "category" or any(cell.strip() for cell in column.cat.categories)
        if filled and position >= max(len(header.names), header.width):
            example = next(cell for cell in column.cat.categories if cell.strip()) if column.dtype == "category" else ""
            raise InputError(
                f"Some rows of {source} have more cells than the others (such as {example[:30]!r}); "
                "a separator in a value needs quotes."
            )
        if filled:
            names[label] = f"column {position + 1}"
    repeated = [name for name, count in Counter(names.values()).items() if count > 1]
    require(not repeated, f"Several columns of {source} are named {some(repeated, 1)}; give each a name of its own.")
    return table[list(names)].set_axis(list(names.values()), axis=1)
