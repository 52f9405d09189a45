"""When and where to plant each kind of finding, so that none hides another."""

from collections.abc import Sequence
from math import ceil
from typing import Literal, NamedTuple

import numpy as np

from datamodules.clock import DAY, HOUR
from datamodules.errors import InputError, require, some
from datamodules.graphs import Graph


class Cause(NamedTuple):
    """
    Attributes:
        kind: The kind of finding that it should give.
        sensors: How many neighbours it takes; None for the whole network.
        days: How long it lasts, from and to.
        longest_step: In seconds. In coarser data it cannot be seen.
    """

    kind: str
    sensors: int | None
    days: tuple[int, int] = (1, 1)
    longest_step: int = DAY


# In the order in which they are placed: the hardest to fit comes first.
CAUSES = {
    "holiday": Cause("holiday", None),
    "new layout": Cause("lasting change", 1, (10, 14)),
    "restrictions": Cause("lasting change", None, (10, 14)),
    "corridor works": Cause("lasting change", 3, (14, 21)),
    "diversion": Cause("lasting change", 2, (14, 21)),
    "roadworks": Cause("lasting change", 1, (14, 28)),
    "storm": Cause("network-wide", None),
    "clock error": Cause("clock error", None, longest_step=4 * HOUR),
    "feed outage": Cause("outage", None, (1, 2)),
    "sensor outage": Cause("outage", 1, (3, 6)),
    "replaying": Cause("sensor fault", 1, (7, 14)),
    "dead": Cause("sensor fault", 1, (2, 4)),
    "stuck": Cause("sensor fault", 1, (2, 4)),
    "impossible value": Cause("sensor fault", 1),
    "incident": Cause("incident", 1),
}

_LEAD_IN = 14  # days that show what is usual before anything but a holiday or an incident is planted
_RECOVERY = 7  # days after a lasting change that show that it has ended
_APART = 2  # ordinary days between two things that could be taken for one
_LEAST_NETWORK = 4  # sensors; with fewer, the whole network is no more than some neighbours
_LEAST_FLAT = 7  # readings; fewer of one value may be chance
_REPLAYED_SHARE = 1 / 7  # of the days at least: a few days of copies are how agencies patch an outage
_TRIES = 200


class Slot(NamedTuple):
    """The days from `first` up to `end`, counted from a Monday, at the sensors in `columns`."""

    cause: str
    first: int
    end: int
    columns: np.ndarray


def choose_causes(plant: str | Sequence[str] | None, quantity: Literal["flow", "speed"], seconds: float) -> list[str]:
    """The causes that `plant` names, themselves or by their kind, and that such data can show."""
    possible = [name for name, cause in CAUSES.items() if seconds <= cause.longest_step]
    possible = [name for name in possible if name != "diversion" or quantity == "flow"]  # no speed rises by half
    chosen: set[str] = set()
    for word in [plant] if isinstance(plant, str) else plant or []:
        named = {name for name, cause in CAUSES.items() if word in ("all", "fitting", name, cause.kind)}
        if not named:
            known = dict.fromkeys([*(cause.kind for cause in CAUSES.values()), *CAUSES])
            raise InputError(f"`plant` takes all, fitting, or a list of {', '.join(known)}; not {some([word])}.")
        require(
            named & set(possible) or word == "fitting",
            f"{some([word])} cannot be planted in {quantity}s at steps of {seconds / HOUR:g} hours.",
        )
        chosen |= named
    return [name for name in possible if name in chosen]


def make_plan(
    causes: Sequence[str], holidays: np.ndarray, graph: Graph, seconds: float, strict: bool, random: np.random.Generator
) -> list[Slot]:
    """A slot for each cause but incidents, and for each working day among the (days,) `holidays`.

    What finds no room is refused if `strict`, and else left out.
    """
    neighbours = graph.adjacency().toarray() != 0
    wanted = [name for name in causes if name != "incident"]
    best: tuple[list[Slot], list[str]] | None = None
    for _ in range(_TRIES):
        calendar = _Calendar(holidays, neighbours, seconds, random)
        left_out = [name for name in wanted if not calendar.place(name)]
        if best is None or len(left_out) < len(best[1]):
            best = calendar.slots, left_out
        if not left_out:
            break
    assert best is not None
    require(
        not (strict and best[1]),
        f"{len(holidays)} days of {graph.size} sensors leave no room to plant {some(best[1])}: "
        "raise `days` or `sensors`, or plant less.",
    )
    return best[0]


class _Calendar:
    """One try at a plan.

    What the whole network shares has its days to itself, and so have the first and last day of a lasting change.
    Whatever is local has its sensors to itself, and a lasting change also their neighbours.
    """

    def __init__(
        self, holidays: np.ndarray, neighbours: np.ndarray, seconds: float, random: np.random.Generator
    ) -> None:
        self.neighbours, self.seconds, self.random = neighbours, seconds, random
        self.days = len(holidays)
        self.working = np.arange(self.days) % 7 < 5
        self.holidays = holidays & self.working
        self.shared, self.edges, self.restricted = np.zeros((3, self.days), dtype=bool)
        self.free = np.ones(len(neighbours), dtype=bool)
        self.slots: list[Slot] = []

    def place(self, name: str) -> bool:
        """Whether there was room."""
        cause = CAUSES[name]
        if name == "holiday":
            for day in np.flatnonzero(self.holidays):
                self._take(Slot(name, int(day), int(day) + 1, np.arange(len(self.free))))
            return bool(self.holidays.any())
        length = self._length(name)
        firsts = [first for first in range(_LEAD_IN, self.days - length + 1) if self._fits(name, first, first + length)]
        columns = self._sensors(cause.sensors) if firsts else None
        if columns is None:
            return False
        first = int(self.random.choice(firsts))
        self._take(Slot(name, first, first + length, columns))
        return True

    def _length(self, name: str) -> int:
        length = int(self.random.integers(*CAUSES[name].days, endpoint=True))
        if name == "replaying":
            return max(length, ceil(self.days * _REPLAYED_SHARE))
        return max(length, ceil(_LEAST_FLAT * self.seconds / DAY)) if name in ("dead", "stuck") else length

    def _fits(self, name: str, first: int, end: int) -> bool:
        cause, ends = CAUSES[name], [first, end - 1]
        if cause.kind == "lasting change":
            placed = end == self.days if name == "new layout" else end <= self.days - _RECOVERY
            if not placed or self.restricted[first:end].any():
                return False
        if cause.sensors is None:
            if cause.kind == "lasting change" and any(
                CAUSES[slot.cause].kind == cause.kind and slot.first < end and first < slot.end for slot in self.slots
            ):
                return False
            return bool(self.working[first] and end < self.days and not (self.shared | self.edges)[first:end].any())
        if cause.kind == "lasting change":
            return not (self.shared | self.edges)[ends].any()
        return not self.shared[ends if name == "replaying" else slice(first, end)].any()

    def _sensors(self, count: int | None) -> np.ndarray | None:
        """A free sensor, and as many of its free neighbours as make up `count`."""
        if count is None:
            return np.arange(len(self.free)) if len(self.free) >= _LEAST_NETWORK else None
        centres = np.flatnonzero(self.free & (self.neighbours[:, self.free].sum(axis=1) >= count - 1))
        if not len(centres) or len(self.free) < 2 * count:  # most of the network would not be local
            return None
        centre = self.random.choice(centres)
        return np.append(centre, np.flatnonzero(self.neighbours[centre] & self.free)[: count - 1])

    def _take(self, slot: Slot) -> None:
        cause = CAUSES[slot.cause]
        self.slots.append(slot)
        if cause.sensors is None:
            self.shared[max(0, slot.first - _APART) : slot.end + _APART] = True
            self.restricted[slot.first : slot.end] |= cause.kind == "lasting change"
            return
        self.free[slot.columns] = False
        if cause.kind == "lasting change":
            self.free &= ~self.neighbours[slot.columns].any(axis=0)
            for day in (slot.first, slot.end - 1):
                self.edges[day - _APART : day + _APART + 1] = True
