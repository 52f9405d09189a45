"""Match the names in a log or a table of sensors to the data's places."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from datamodules.data import TrafficData
from datamodules.ids import match_ids, plain_id, renamings
from datamodules.notes import Notes
from datamodules.readers.cells.quantities import named_quantity, place_in


def bare_places(data: TrafficData) -> tuple[str, ...]:
    """Each column's place, also where all are headed as `S1 speed` is."""
    return data.places or tuple((named_quantity(each) and place_in(each)) or each for each in data.sensors)


def find_ids(known: Sequence[str], wanted: Iterable[object]) -> np.ndarray:
    """Like `match_ids`, for a file that may space one name in several ways."""
    codes, names = pd.factorize(pd.Index([str(name) for name in wanted], dtype=object))
    exact, spaced = set(known), {_respaced(name): name for name in known}
    if len(spaced) < len(known):
        spaced = {}
    return match_ids(known, [n if n in exact else spaced.get(_respaced(n), _respaced(n)) for n in names])[codes]


def remark_renamed(known: Sequence[str], wanted: Sequence[str], places: np.ndarray, source: str, notes: Notes) -> None:
    if text := renamings(known, wanted, places):
        notes.remark(f"In {source}, {text}")


class Names:
    """A place answers to its id and to those of its columns; failing that, in any case and without leading zeros."""

    def __init__(self, data: TrafficData) -> None:
        self._ids = data.sites.ids
        self._renamed: dict[str, int] = {}
        self._exact: dict[str, set[int]] = {}
        self._loose: dict[str, set[int]] = {}
        for names in (data.sensors, bare_places(data)):
            taken = set(self._exact)
            for name, place in zip(names, data.sites.of.tolist(), strict=True):
                if name not in taken:
                    self._exact.setdefault(name, set()).add(place)
                    self._loose.setdefault(_loosely(name), set()).add(place)

    def one(self, name: str) -> list[int]:
        """Positions among the places."""
        loose = self._loose.get(_loosely(name), set())
        if name not in self._exact and len(loose) == 1:
            self._renamed[name] = min(loose)
        return sorted(self._exact.get(name) or (loose if len(loose) == 1 else ()))

    def is_exact(self, name: str) -> bool:
        return name in self._exact

    def remark(self, source: str, notes: Notes) -> None:
        """On the names so far that were not matched exactly."""
        remark_renamed(self._ids, list(self._renamed), np.array(list(self._renamed.values())), source, notes)

    def several(self, cell: str) -> tuple[list[int], list[str]]:
        """The places that a cell lists, and the names in it that are of none."""
        if (whole := self.one(cell)) or not cell:
            return whole, []
        places, unknown = [], []
        for part in filter(None, (each.strip(" []'\"") for each in re.split(r"[,;\n]", cell))):
            pieces = [part] if self.one(part) else re.split(r"\s*[|/+&]\s*|\s+and\s+", part)
            if not any(map(self.one, pieces)) and sum(bool(self.one(each)) for each in part.split()) > 1:
                pieces = part.split()
            places += [place for piece in pieces for place in self.one(piece)]
            unknown += [piece for piece in pieces if not self.one(piece)]
        return list(dict.fromkeys(places)), unknown


def _respaced(name: str) -> str:
    """Also without the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return " ".join(name.removeprefix("'").replace("\u200b", "").split())


def _loosely(name: str) -> str:
    return plain_id(re.sub(r"^(\d+)\.0+(e\+00)?$", r"\1", _respaced(name)))
