"""Match the names in a log or a table of sensors to the data's places."""

import re

from datamodules.data import TrafficData
from datamodules.readers.cells.quantities import named_quantity, place_in


def bare_places(data: TrafficData) -> tuple[str, ...]:
    """Each column's place, also where all are headed as `S1 speed` is."""
    return data.places or tuple((named_quantity(each) and place_in(each)) or each for each in data.sensors)


class Names:
    """A place answers to its id and to those of its columns; failing that, in any case and without leading zeros."""

    def __init__(self, data: TrafficData) -> None:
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
        return sorted(self._exact.get(name) or (loose if len(loose) == 1 else ()))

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


def _loosely(name: str) -> str:
    """As a spreadsheet may have left it. An apostrophe keeps one from running a name as a formula."""
    name = " ".join(name.removeprefix("'").casefold().split())
    return number[1] if (number := re.fullmatch(r"0*(\d+)(?:\.0+(?:e\+00)?)?", name)) else name
