"""Which quantity a name stands for, and which place is left of a name such as `S1 speed`."""

import re
from collections.abc import Sequence
from functools import lru_cache

import pandas as pd

from datamodules.quantities import FLOW, OCCUPANCY, OTHER, SPEED, TRAVEL_TIME, UNKNOWN
from datamodules.readers.cells.vocabulary import QUANTITIES, vocabulary, words

_COUNTED = vocabulary("count counts vehicles passengers anzahl kfz")  # these yield, as in `vehicles speed`
_NAMES = {
    FLOW: QUANTITIES["flow"] - _COUNTED - {"traffic"} | {"flows", "volumes"},
    SPEED: QUANTITIES["speed"] | {"speeds", "spd", "velocity", "snelheid"},
    OCCUPANCY: QUANTITIES["occupancy"] - {"density"} | {"occupancies", "ocupacion"},
    TRAVEL_TIME: vocabulary("traveltime traveltimes tt reisezeit fahrzeit reistijd"),
}
_NO_READING = vocabulary("limit reference ref free freeflow historical historic std sd variance")
_FILLERS = _COUNTED.union(
    *_NAMES.values(),
    vocabulary("travel journey time times total avg average mean value traffic vehicle veh vph pct percent seconds"),
    vocabulary("sec minutes hourly horaire taux"),
)
_UNIT = re.compile(r"\s*[(\[](?:[^)\]]*[/%][^)\]]*|mph|kph|kmh|s|sec|seconds|min|minutes|veh|vph)[)\]]|km/h", re.I)
_MOST_QUANTITIES = 12


@lru_cache(2**17)
def named_quantity(name: str) -> str:
    """Unknown if the name has none, or several."""
    own = words(name)
    found = [quantity for quantity, names in _NAMES.items() if own & names]
    if own & {"travel", "journey"} and own & {"time", "times"}:
        found = list({*found, TRAVEL_TIME})
    if own & _NO_READING or len(found) > 1:
        return UNKNOWN
    return found[0] if found else FLOW if own & _COUNTED else UNKNOWN


def common_quantity(names: Sequence[str]) -> str:
    found = set(map(named_quantity, names))
    return found.pop() if len(found) == 1 else UNKNOWN


def place_in(name: str) -> str:
    """`name` without the quantity and its unit, at either end."""
    parts = re.split(r"([\s_|:./-]+|(?<=[a-z\d])(?=[A-Z][a-z]))", _UNIT.sub("", name).strip())
    for end in (-1, 0):
        while parts and not re.search(r"\d", parts[end]) and (own := words(parts[end])) and own <= _FILLERS:
            parts = parts[:-2] if end else parts[2:]
        if not named_quantity("".join(parts)):
            break
    return "".join(parts).strip(" _|:()[]")


def split_names(names: Sequence[str], alone: bool) -> tuple[list[str], list[str]] | None:
    """Each name's place, which may be empty, and quantity. None unless the names are of several quantities.

    Args:
        alone: Whether nothing else tells the place, so that `A speed` and `B flow` are two.
    """
    named = {name: named_quantity(name) for name in names}
    if len(set(named.values()) - {UNKNOWN}) < 2:
        return None
    places = {name: place_in(name) if quantity else "" for name, quantity in named.items()}
    if not all(named.values()):
        if len(named) > _MOST_QUANTITIES or any(places.values()):
            return None
    elif len(set(named.values())) == len(named) and not (alone and all(places.values())):
        places = dict.fromkeys(named, "")
    return [places[name] for name in names], [named[name] or OTHER for name in names]


def identify(ids: pd.Index, parts: Sequence[Sequence[str]], site: str) -> pd.DataFrame:
    """The `place` and `quantity` of each id, from the parts that it is made of. `site` names a place without a name."""
    site = (place_in(site) or "site") if named_quantity(site) else site
    for position, part in reversed(list(enumerate(parts))):
        if split := split_names(part, alone=len(parts) == 1):
            rows = zip(*parts[:position], split[0], *parts[position + 1 :], strict=True)
            places = [" | ".join(filter(None, row)) or site for row in rows]
            return pd.DataFrame({"place": places, "quantity": split[1]}, ids)
    return pd.DataFrame({"place": ids, "quantity": UNKNOWN}, ids)


def one_per_quantity(names: Sequence[str], long: bool) -> list[str]:
    """Of a table's columns of numbers, those that hold several quantities; none if that is unclear.

    A total is taken over its parts, which are numbered: lanes, or classes of length.
    """
    by_quantity: dict[str, list[str]] = {}
    for name in filter(named_quantity, names):
        by_quantity.setdefault(named_quantity(name), []).append(name)
    if len(by_quantity) < 2:
        return []
    named = [name for name in names if named_quantity(name)]
    places = [place_in(name) for name in named]
    if not long and all(places):  # headed `S1 speed`, `S1 flow`
        distinct = len(set(zip(places, map(named_quantity, named), strict=True))) == len(named)
        return named if distinct and len(set(places)) < len(places) else []
    totals = [
        group if len(group) == 1 else [name for name in group if not re.search(r"\d", place_in(name))]
        for group in by_quantity.values()
    ]
    return [name for name in named if [name] in totals] if all(len(each) == 1 for each in totals) else []
