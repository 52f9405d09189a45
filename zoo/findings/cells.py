"""Single readings that are far from the usual, and the groups that they form."""

from typing import NamedTuple

import numpy as np


class Spell(NamedTuple):
    """A group of cells at the sensor that shows it best. Neighbours share their swings, and so add no evidence."""

    group: int
    column: int
    first: int
    last: int
    change: float
    evidence: float


class Cells(NamedTuple):
    """(K,) each. `evidence` is the squared distance from the usual in spreads, per hour."""

    row: np.ndarray
    column: np.ndarray
    observed: np.ndarray
    usual: np.ndarray
    evidence: np.ndarray
    group: np.ndarray

    def at(self, places: np.ndarray) -> "Cells":
        return Cells(*(part[places] for part in self))

    def spells(self, least: float) -> list[Spell]:
        """Those with so much evidence, the clearest first."""
        if not len(self.row):
            return []
        cells = self.at(np.lexsort([self.row, self.column, self.group]))
        firsts = np.flatnonzero((np.diff(cells.group, prepend=-1) != 0) | (np.diff(cells.column, prepend=-1) != 0))
        lasts = np.append(firsts[1:], len(cells.row)) - 1
        observed, usual, squares = (
            np.add.reduceat(part, firsts) for part in (cells.observed, cells.usual, cells.evidence)
        )
        order = np.argsort(-squares, kind="stable")
        best = order[np.sort(np.unique(cells.group[firsts[order]], return_index=True)[1])]
        best = best[squares[best] >= least**2]
        change = (observed - usual)[best] / np.maximum(np.abs(usual[best]), 1e-9)
        first = firsts[best]
        parts = (
            cells.group[first],
            cells.column[first],
            cells.row[first],
            cells.row[lasts[best]],
            change,
            np.sqrt(squares[best]),
        )
        return [Spell(*each) for each in zip(*(part.tolist() for part in parts), strict=True)]

    def of_groups(self, groups: list[int]) -> list[np.ndarray]:
        """The places of each one's cells."""
        order = np.argsort(self.group, kind="stable")
        firsts, ends = (np.searchsorted(self.group[order], groups, side) for side in ("left", "right"))
        return [order[first:end] for first, end in zip(firsts, ends, strict=True)]
