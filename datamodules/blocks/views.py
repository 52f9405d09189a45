"""Tables made of others without a copy: a choice of rows and columns, several joined, or some cells changed."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from datamodules.blocks.table import Blocked, Index, in_blocks, outer, points, positions, shape_of


def view(
    table: Any, rows: slice | np.ndarray = slice(None), columns: slice | np.ndarray = slice(None), empty: Any = None
) -> Any:
    """Each of the `rows` at each of the `columns`. With `empty`, a position of -1 gives that value."""
    lazy = _View(table, rows, columns, empty, table.width if in_blocks(table) else table.shape[1])
    if lazy.shape == table.shape and all(isinstance(part, slice) for part in lazy.index):
        return table
    return lazy if in_blocks(table) else lazy[:, :]


def by_row(small: np.ndarray, rows: np.ndarray, like: Any) -> Any:
    """`small[rows]`, which is in blocks if `like` is."""
    return _View(small, rows, slice(None), None, like.width) if in_blocks(like) else small[rows]


def joined(parts: Sequence[Any], axis: int, width: int | None = None) -> Any:
    """`np.concatenate`. The result is in blocks if a part is."""
    widths = [part.width for part in parts if in_blocks(part)]
    return _Joined(parts, axis, width or widths[0]) if widths else np.concatenate(parts, axis)


def with_cells(table: Any, cells: Iterable[tuple[np.ndarray, int]], value: Any) -> Any:
    """A copy that has `value` at these `cells`, each some rows of a column. Without any, the table itself."""
    by_column = defaultdict(list)
    for rows, column in cells:
        by_column[int(column)].append(rows)
    if not by_column:
        return table
    if in_blocks(table):
        return _Patched(table, by_column, value)
    table = table.copy()
    for column, own in by_column.items():
        table[np.concatenate(own), column] = value
    return table


class _View(Blocked):
    def __init__(self, table: Any, rows: Any, columns: Any, empty: Any, width: int) -> None:
        self._table, self._empty = table, empty
        self.index = [
            _tidy(part if empty is not None and isinstance(part, np.ndarray) else positions(part, size))
            for part, size in zip((rows, columns), table.shape, strict=True)
        ]
        super().__init__(tuple(shape_of(part)[0] for part in self.index), table.dtype, width)

    def _through(self, *asked: Index) -> list[Any]:
        return [
            own[part] if isinstance(own, np.ndarray) else _moved(part, own.start)
            for own, part in zip(self.index, asked, strict=True)
        ]

    def outer(self, rows: Index, columns: Index) -> np.ndarray:
        index = self._through(rows, columns)
        found = outer(self._table, *(part if isinstance(part, slice) else _tidy(part.clip(min=0)) for part in index))
        for axis, part in enumerate(index):
            if isinstance(part, np.ndarray) and (part < 0).any():
                found = np.where(np.expand_dims(part < 0, 1 - axis), self.dtype.type(self._empty), found)
        return found

    def points(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        rows, columns = self._through(rows, columns)
        found = points(self._table, rows.clip(min=0), columns.clip(min=0))
        return found if self._empty is None else np.where((rows < 0) | (columns < 0), self._empty, found)


class _Joined(Blocked):
    def __init__(self, parts: Sequence[Any], axis: int, width: int) -> None:
        self.parts, self._axis = parts, axis
        self._edges = np.cumsum([0, *(part.shape[axis] for part in parts)])
        shape = list(parts[0].shape)
        shape[axis] = int(self._edges[-1])
        super().__init__(tuple(shape), next(filter(in_blocks, parts)).dtype, width)

    def _shares(self, asked: Index) -> list[tuple[Any, Index, Any]]:
        """Each part that has some of what is `asked`, where that lies in it, and where it goes in the result."""
        edges = self._edges
        if isinstance(asked, slice):
            low, high = edges.searchsorted(asked.start, "right") - 1, edges.searchsorted(asked.stop)
            spans = [(n, slice(max(asked.start, edges[n]), min(asked.stop, edges[n + 1]))) for n in range(low, high)]
            return [(self.parts[n], _moved(span, -edges[n]), _moved(span, -asked.start)) for n, span in spans]
        owner = edges.searchsorted(asked, "right") - 1
        order = np.argsort(owner.astype(np.min_scalar_type(len(edges))), kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(owner[order])) + 1) if len(order) else []
        return [(self.parts[owner[at[0]]], asked[at] - edges[owner[at[0]]], _tidy(at)) for at in groups]

    def outer(self, rows: Index, columns: Index) -> np.ndarray:
        shares = self._shares(columns if self._axis else rows)
        if len(shares) == 1:
            part, own, _ = shares[0]
            return outer(part, *((rows, own) if self._axis else (own, columns))).astype(self.dtype, copy=False)
        found = np.empty(shape_of(rows) + shape_of(columns), self.dtype, order="F" if self._axis else "C")
        for part, own, at in shares:
            if self._axis:
                found[:, at] = outer(part, rows, own)
            else:
                found[at] = outer(part, own, columns)
        return found

    def points(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        found = np.empty(len(rows), self.dtype)
        for part, own, at in self._shares(columns if self._axis else rows):
            found[at] = points(part, *((rows[at], own) if self._axis else (own, columns[at])))
        return found


class _Patched(Blocked):
    def __init__(self, table: Blocked, cells: dict[int, list[np.ndarray]], value: Any) -> None:
        super().__init__(table.shape, table.dtype, table.width)
        self._table, self._cells, self._value = table, cells, value
        self._touched = np.isin(np.arange(table.shape[1]), list(cells))

    def _marks(self, column: int) -> np.ndarray:
        marks = np.zeros(len(self), dtype=bool)
        marks[np.concatenate(self._cells[column])] = True
        return marks

    def outer(self, rows: Index, columns: Index) -> np.ndarray:
        found, asked = np.array(self._table.outer(rows, columns)), np.arange(self.shape[1])[columns]
        for at in np.flatnonzero(self._touched[asked]):
            found[self._marks(asked[at])[rows], at] = self._value
        return found

    def points(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        found, touched = self._table.points(rows, columns), np.flatnonzero(self._touched[columns])
        touched = touched[np.argsort(columns[touched], kind="stable")]
        for at in np.split(touched, np.flatnonzero(np.diff(columns[touched])) + 1) if len(touched) else []:
            found[at[self._marks(columns[at[0]])[rows[at]]]] = self._value
        return found


def _tidy(part: Index) -> Index:
    """Positions in a row as a slice, which needs no copy."""
    if isinstance(part, slice) or not len(part) or part[0] < 0 or part[-1] - part[0] != len(part) - 1:
        return part
    return slice(int(part[0]), int(part[-1]) + 1) if (np.diff(part) == 1).all() else part


def _moved(part: Any, by: int) -> Any:
    return slice(int(part.start + by), int(part.stop + by)) if isinstance(part, slice) else part + by
