"""The direction of travel and the mileposts, from a table with a row per sensor."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pandas as pd

from datamodules.data import TrafficData
from datamodules.errors import require, some
from datamodules.graphs import Graph
from datamodules.notes import Notes
from datamodules.places import Mileposts
from datamodules.readers.cells.headings import named, road_columns
from datamodules.readers.network import mileposts
from datamodules.readers.network.matching import Names
from datamodules.readers.tables.beside import texts

Edges = list[tuple[int, int]]


def is_road_table(table: pd.DataFrame) -> bool:
    """An edge list may have a column of kilometres too, but is told by its two ends."""
    ends = (named(table, "source") and named(table, "target")) and not named(table, "sensor")
    links = named(table, "upstream") or named(table, "downstream")
    return bool(road_columns(table) and not ends and (named(table, "sensor") or (links and _id_columns(table))))


def with_roads(data: TrafficData, table: pd.DataFrame, source: str, notes: Notes) -> TrafficData:
    """Columns that name neighbours give the graph; without them, the order of the mileposts does."""
    names, sites = Names(data), data.sites
    trial = Names(data)
    ids = max((texts(table[name]) for name in _id_columns(table)), key=lambda c: sum(map(bool, map(trial.one, c))))
    own = [names.one(cell) for cell in ids]
    exact = {place for cell, places in zip(ids, own, strict=True) if names.is_exact(cell) for place in places}
    own = [p if names.is_exact(cell) or exact.isdisjoint(p) else [] for cell, p in zip(ids, own, strict=True)]
    row = np.full(len(sites), -1)
    for number, places in reversed(list(enumerate(own))):
        row[places] = number
    require((row >= 0).any(), f"{source} names none of the data's sensors ({some(sites.ids, 3)}).")
    if (row < 0).any():
        notes.loss(f"{source} leaves out the sensors {some(np.array(sites.ids)[row < 0])}.")
    if strangers := [cell for cell, places in zip(ids, own, strict=True) if cell and not places]:
        notes.remark(f"{source} names {some(dict.fromkeys(strangers))}, which the data does not have.")

    links, posts = named(table, "upstream") + named(table, "downstream"), mileposts.post_columns(table)
    edges = _linked(table, own, names, source, notes)
    names.remark(source, notes)
    require(edges or posts, f"{source} has neither mileposts nor a sensor of the data that follows another.")
    if edges:
        notes.remark(f"The direction of travel is from {some(links)}.")
    if posts:
        along, signs, assumed = _along_roads(table, posts)
        along, signs = along.select(row), signs[row]
        unit = "miles and speeds in mph" if along.unit == "mi" else "km and speeds in km/h"
        notes.remark(f"The mileposts in {some(posts)} are taken to be in {unit}.")
        if not edges:
            if (adrift := (row >= 0) & np.isnan(along.ends[:, 0])).any():
                notes.remark(f"{source} gives no milepost on the main line for {some(np.array(sites.ids)[adrift])}.")
            edges = _in_order(along, signs)
            notes.remark(f"Traffic is taken to run {assumed}; a column `upstream` or `next` settles it otherwise.")
        data = replace(data, mileposts=along.select(sites.of))
    if not edges:
        return data
    return replace(data, graph=sites.over_columns(Graph.from_edges(np.array(edges).T, len(sites))))


def _id_columns(table: pd.DataFrame) -> list[str]:
    others = [name for name in table if name not in road_columns(table)]
    return named(table, "sensor") or others[:1]


def _linked(table: pd.DataFrame, own: list[list[int]], names: Names, source: str, notes: Notes) -> Edges:
    edges: Edges = []
    strangers = []
    for role in ("upstream", "downstream"):
        for column in named(table, role):
            for places, cell in zip(own, texts(table[column]), strict=True):
                others, unknown = names.several(cell) if places else ([], [])
                edges += product(others, places) if role == "upstream" else product(places, others)
                strangers += unknown
    if strangers:
        notes.remark(f"The neighbours {some(dict.fromkeys(strangers))} in {source} are not in the data.")
    return [(first, second) for first, second in edges if first != second]


def _along_roads(table: pd.DataFrame, posts: list[str]) -> tuple[Mileposts, np.ndarray, str]:
    """Each row's mileposts, whether they rise (1) or fall (-1) as traffic runs, and how that was told."""
    ends = np.stack([mileposts.read_posts(table[name]) for name in (posts[0], posts[-1])], axis=1)
    ends = np.where(np.isnan(ends), ends[:, ::-1], ends)
    for kinds in (texts(table[name]) for name in table if name.lower() in ("type", "lane type")):
        if "ML" in kinds:  # Caltrans lists its ramps among the stations of the main line
            ends[kinds != "ML"] = np.nan
    roads, directions = mileposts.carriageways(table)
    compass = np.array([mileposts.SIGNS.get(each, 0) for each in directions])
    signs = np.nan_to_num(np.sign(ends[:, 1] - ends[:, 0]))
    assumed = [f"from {posts[0]!r} to {posts[-1]!r}"] if signs.any() else []
    by_compass = "towards higher mileposts if it heads north or east, and lower ones if south or west"
    for road in pd.unique(roads):
        rows = roads == road
        ways = set(signs[rows]) - {0}
        if len(ways) == 1 and {1, -1} <= set(compass[rows & (signs != 0)]):  # both carriageways are listed one way
            signs[rows], assumed = compass[rows], [by_compass]
        elif len(ways) == 2:
            unnamed = rows & (directions == "") & (signs != 0)
            directions[unnamed] = np.where(signs[unnamed] > 0, mileposts.RISING, mileposts.FALLING)
    labels = np.array(list(map(mileposts.label, roads, directions)), dtype=object)
    for each in pd.unique(labels[(signs == 0) & np.isfinite(ends[:, 0])]):
        rows = labels == each
        told, heading = np.sign(signs[rows].sum()), compass[rows][0]
        signs[rows & (signs == 0)] = told or heading or 1
        if not told:
            said = directions[rows][0] in (mileposts.RISING, mileposts.FALLING)
            assumed.append("as its direction says" if said else by_compass if heading else "towards higher mileposts")
    ends = np.where(((ends[:, 1] - ends[:, 0]) * signs < 0)[:, None], ends[:, ::-1], ends)
    return Mileposts(ends, tuple(labels), mileposts.unit_of(posts[0])), signs, ", or ".join(dict.fromkeys(assumed))


def _in_order(along: Mileposts, signs: np.ndarray) -> Edges:
    """From each place to the next on its carriageway. Places at one milepost lie side by side."""
    places = pd.DataFrame({"road": along.roads, "at": along.ends.mean(axis=1) * signs}).dropna()
    edges: Edges = []
    for _, road in places.groupby("road"):
        for before, after in pairwise(group.index for _, group in road.groupby("at")):
            edges += product(before, after)
    return edges
