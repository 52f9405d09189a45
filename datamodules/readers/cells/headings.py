"""What the columns of a table of sensors, or of a log, are called."""

import re
from collections.abc import Iterable
from functools import lru_cache

from datamodules.readers.cells.vocabulary import (
    LATITUDE_WORDS,
    LONGITUDE_WORDS,
    SENSOR_WORDS,
    TIME_WORDS,
    vocabulary,
    words,
)

START = vocabulary("start started starts begin began beginning from beginn anfang von debut inicio onset occurred")
END = vocabulary("end ended ends until to stop finish finished cleared clear clearance reopened resolved ende bis fin")
DURATION = vocabulary("duration dauer duree duracion")
KILOMETRES = vocabulary("km kilometre kilometer kilometres kilometers kilometrage pk")
MILES = vocabulary("mile miles mi")
MILEPOSTS = vocabulary("milepost postmile milemarker mp pm")

_SENSORS = SENSOR_WORDS | vocabulary("sensors stations sites detectors links segments zones tmc gantry place")
_OF_NAME = vocabulary("id ids name code no nr number")
_POSTS = KILOMETRES | MILES | MILEPOSTS | vocabulary("chainage mileage marker")
_ROLES = {  # the words that name a role, and those that may stand beside them
    "upstream": (vocabulary("upstream previous prev predecessor"), _SENSORS | _OF_NAME | {"next"}),
    "downstream": (vocabulary("downstream next successor"), _SENSORS | _OF_NAME),
    "source": (vocabulary("from source src origin"), _SENSORS | _OF_NAME | {"node"}),
    "target": (vocabulary("to target dst destination"), _SENSORS | _OF_NAME | {"node"}),
    "post": (_POSTS, START | END | vocabulary("abs absolute state post position location point at")),
    "road": (vocabulary("road route highway freeway fwy hwy motorway corridor roadway strasse autobahn"), _OF_NAME),
    "direction": (vocabulary("direction dir carriageway bound richtung fahrtrichtung sens"), {"of", "travel", "road"}),
    "latitude": (LATITUDE_WORDS, START | _SENSORS | {"deg", "gps"}),
    "longitude": (LONGITUDE_WORDS | {"long"}, START | _SENSORS | {"deg", "gps"}),
    "sensor": (_SENSORS | {"name"}, _OF_NAME | vocabulary("affected nearest s")),
}


@lru_cache(2**17)
def role_of(name: str) -> str | None:
    own = words(name)
    if re.search(r"\d", name) or own in ({"miles"}, {"mi"}):  # a sensor's own name; a length
        return None
    return next((role for role, (core, beside) in _ROLES.items() if own & core and own - core <= beside), None)


def named(columns: Iterable[str], role: str) -> list[str]:
    """The columns with that role, the likeliest first."""
    found = [name for name in columns if role_of(name) == role]
    return sorted(found, key=lambda name: (not words(name) & {"abs", "absolute"}, words(name) <= _OF_NAME))


def is_heading(cell: str) -> bool:
    timed = words(cell) & (TIME_WORDS | START | END | DURATION) and len(words(cell)) < 5
    return bool(role_of(cell) or (timed and not re.search(r"\d", cell)))


def road_columns(columns: Iterable[str]) -> list[str]:
    """Those that order sensors along their roads; none if a road's name is all there is."""
    roles = {name: role_of(name) for name in columns}
    ordering = [name for name, role in roles.items() if role in ("upstream", "downstream", "post")]
    return ordering and ordering + [name for name, role in roles.items() if role in ("road", "direction")]
