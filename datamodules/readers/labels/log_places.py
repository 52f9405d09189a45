"""Where each row of a log is: at the sensors it names, else at its milepost, else nearest to its coordinates."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from datamodules.data import TrafficData
from datamodules.errors import require, some
from datamodules.graphs import to_metres
from datamodules.notes import Notes
from datamodules.readers.cells.distinct import column_kind
from datamodules.readers.cells.headings import KILOMETRES, MILES, named, role_of
from datamodules.readers.cells.numbers import plain_numbers
from datamodules.readers.cells.vocabulary import words
from datamodules.readers.network import mileposts
from datamodules.readers.network.matching import Names
from datamodules.readers.tables.beside import texts

_POINT_REACH, _FURTHEST = 1.0, 5.0  # km: a point sensor reaches as far as sensors are apart, within these
_ROUNDING = 0.05  # km beyond the end of a stretch
_NO_PLACE, _OTHER_ROAD = "no place given", "on another road or carriageway"


class Match(NamedTuple):
    """Positions among the places, or why there is none."""

    places: list[int]
    reason: str = _NO_PLACE


def place_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table if role_of(name) in ("sensor", "post", "latitude", "longitude")]


def locate(table: pd.DataFrame, data: TrafficData, source: str, notes: Notes) -> list[Match]:
    posts = mileposts.post_columns(table)
    position = named(table, "latitude")[:1] + named(table, "longitude")[:1]
    cells = _sensor_cells(table, data, bool(posts or position))
    matches = [Match([])] * len(table) if cells is None else _by_name(cells, data, source, notes)
    ways: list[Callable[[pd.DataFrame], Iterator[Match]]] = []
    if posts and data.mileposts is not None:
        ways.append(lambda rows: _by_milepost(rows, posts, data, source, notes))
    if len(position) == 2 and data.coordinates is not None:
        ways.append(lambda rows: _by_coordinates(rows, position, data))
    nameless = data.notes is not None and "sensor" not in data.notes.columns
    if len(data.sites) == 1 and (not ways if cells is None else nameless and len(set(cells)) == 1):
        notes.remark(f"All of {source} is taken to be about {data.sites.ids[0]!r}, the only place in the data.")
        return [Match([0])] * len(table)
    for way in ways:
        if unplaced := [row for row, match in enumerate(matches) if not match.places]:
            for row, match in zip(unplaced, way(table.iloc[unplaced]), strict=True):
                matches[row] = match if match.places or matches[row].reason == _NO_PLACE else matches[row]
    if not any(match.places for match in matches):
        require(data.mileposts or not posts, f"{source} gives mileposts; give those of the sensors with `graph`.")
        placed = data.coordinates is not None or len(position) < 2
        require(placed, f"{source} gives coordinates; give those of the sensors with `coordinates`.")
    require(ways or cells is not None, f"{source} needs a column for the sensor, the milepost, or the coordinates.")
    return matches


def _sensor_cells(table: pd.DataFrame, data: TrafficData, placed_otherwise: bool) -> np.ndarray | None:
    """The column that names most sensors. A bare `id` may number the incidents, so it is the last resort."""
    names, headed = Names(data), named(table, "sensor")
    if placed_otherwise or len(headed) > 1:
        headed = [name for name in headed if words(name) != {"id"} or column_kind(table[name]) == "text"]
    columns = [texts(table[name]) for name in headed]
    key = data.notes.columns.get("sensor", []) if data.notes else []
    if key and set(key) <= set(table):  # as the readings name them, perhaps in several columns
        parts = zip(*(texts(table[name]) for name in key), strict=True)
        columns.append(np.array([" | ".join(filter(None, each)) for each in parts], dtype=object))
    unheaded = [texts(table[name]) for name in table if not role_of(name) and column_kind(table[name]) == "text"]

    def hits(cells: np.ndarray) -> int:
        return sum(count for cell, count in pd.Series(cells).value_counts().items() if names.several(str(cell))[0])

    if not any(map(hits, columns)):
        columns += filter(hits, unheaded)
    return max(columns, key=hits, default=None)


def _by_name(cells: np.ndarray, data: TrafficData, source: str, notes: Notes) -> list[Match]:
    names = Names(data)
    found = {cell: names.several(cell) for cell in cells}
    names.remark(source, notes)
    strangers = dict.fromkeys(name for places, unknown in found.values() if not places for name in unknown)
    if beside := dict.fromkeys(name for places, unknown in found.values() if places for name in unknown):
        notes.loss(f"{source} lists {some(beside, 3)} beside known sensors, but the data has none of that name.")
    reason = f"at a sensor that is not in the data ({some(strangers, 3)})"
    return [Match(found[cell][0], reason if cell else _NO_PLACE) for cell in cells]


def _on_its_road(table: pd.DataFrame, data: TrafficData) -> Iterator[np.ndarray]:
    """For each row, (P,) whether a place may be on its road and carriageway. What either side omits rules out none."""
    along = data.sites.mileposts
    labels = [mileposts.unlabel(each) for each in (along.roads if along else [""] * len(data.sites))]
    roads = np.array([_road_key(road) for road, _ in labels])
    numbers = np.array([re.sub(r"\D", "", road) for road in roads])
    directions = np.array([direction for _, direction in labels])
    unnamed = np.isin(directions, ["", mileposts.RISING, mileposts.FALLING])
    for road, direction in zip(*mileposts.carriageways(table), strict=True):
        key = _road_key(road)
        same = (roads == key) | (roads == "") | (not key)
        if not same.any() and (number := re.sub(r"\D", "", key)):  # `I-5` is freeway `5`
            same = (roads == number) | (numbers == key)
        fits = directions == direction
        yield same & (fits | (not direction) | (unnamed & (direction not in (mileposts.RISING, mileposts.FALLING))))


def _road_key(road: str) -> str:
    return re.sub(r"\W|_", "", road.casefold())


def _by_milepost(
    table: pd.DataFrame, posts: list[str], data: TrafficData, source: str, notes: Notes
) -> Iterator[Match]:
    along = data.sites.mileposts
    assert along is not None
    km = mileposts.KM_PER_MILE if along.unit == "mi" else 1.0
    marks = np.stack([mileposts.read_posts(table[name]) for name in posts], axis=1)
    if words(posts[0]) & (KILOMETRES | MILES) and (unit := mileposts.unit_of(posts[0])) != along.unit:
        marks *= mileposts.KM_PER_MILE if unit == "mi" else 1 / mileposts.KM_PER_MILE
        notes.remark(f"{posts[0]!r} in {source} was converted from {unit} to {along.unit}, the unit of the sensors.")
    low, high, roads = along.ends.min(axis=1), along.ends.max(axis=1), np.array(along.roads)
    apart = np.nan_to_num(data.sites.lengths).clip(_POINT_REACH / km, _FURTHEST / km)
    reach, sizes = np.where(low == high, apart, _ROUNDING / km), pd.Series(roads).value_counts()
    for first, last, allowed in zip(
        np.fmin.reduce(marks, axis=1), np.fmax.reduce(marks, axis=1), _on_its_road(table, data), strict=True
    ):
        distance = np.maximum(low - last, first - high).clip(min=0)
        near = allowed & (distance <= reach)
        candidates = sorted(set(roads[near]), key=lambda road: (-sizes[road], road))
        if not candidates:
            far = "at a milepost that no sensor covers" if allowed.any() else _OTHER_ROAD
            yield Match([], _NO_PLACE if np.isnan(first) else far)
        elif len({mileposts.unlabel(road)[1] for road in candidates}) > 1:
            yield Match([], "at a milepost of both carriageways, without a direction that tells which")
        elif len(candidates) > 1 and sizes[candidates[0]] == sizes[candidates[1]]:
            yield Match([], "at a milepost of several roads, without a road that tells which")
        else:
            if len(candidates) > 1:
                notes.remark(f"A milepost in {source} that several roads have is put on the one with most sensors.")
            near &= roads == candidates[0]
            found = np.flatnonzero(near & (distance == distance[near].min()))
            # Where two stretches meet, the one that ends there holds the queue.
            ending = found[(along.ends[found, 1] == first) & (first == last)]
            yield Match((ending if len(ending) else found).tolist())


def _by_coordinates(table: pd.DataFrame, columns: list[str], data: TrafficData) -> Iterator[Match]:
    from scipy.spatial import KDTree

    assert data.coordinates is not None
    places = to_metres(data.coordinates[data.sites.first]) / 1000
    known = np.unique(places[np.isfinite(places).all(axis=1)], axis=0)
    apart = np.median(KDTree(known).query(known, 2)[0][:, 1]) if len(known) > 1 else 0
    reach = np.clip(apart, _POINT_REACH, _FURTHEST)
    points = to_metres(np.stack([plain_numbers(pd.Series(texts(table[name]))) for name in columns], axis=1)) / 1000
    for point, allowed in zip(points, _on_its_road(table, data), strict=True):
        distance = np.linalg.norm(places - point, axis=1)
        if (near := allowed & (distance <= reach)).any():
            yield Match(np.flatnonzero(near & (distance == distance[near].min())).tolist())
        else:
            far = f"over {reach:.1f} km from any sensor" if allowed.any() else _OTHER_ROAD
            yield Match([], _NO_PLACE if np.isnan(point).any() else far)
