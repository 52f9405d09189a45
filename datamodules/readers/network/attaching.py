"""Give the data the graph or the coordinates in a file, which may name its columns or its places."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from datamodules.data import TrafficData
from datamodules.errors import InputError
from datamodules.graphs import Graph
from datamodules.notes import Notes
from datamodules.readers.cells.headings import named
from datamodules.readers.cells.numbers import plain_numbers
from datamodules.readers.files.unpacking import ARRAYS
from datamodules.readers.network.direction import is_road_table, with_roads
from datamodules.readers.network.matching import Names, bare_places
from datamodules.readers.network.matrices import read_coordinates, read_graph
from datamodules.readers.tables.beside import read_side_table, texts

T = TypeVar("T")


def with_graph(data: TrafficData, path: Path, notes: Notes, encoding: str | None = None) -> TrafficData:
    table = _table(path, encoding)
    if is_road_table(table):
        data = with_roads(data, table, path.name, notes)
        return data if data.coordinates is not None else replace(data, coordinates=_positions(table, data))
    try:
        graph, of = _by_column_or_place(read_graph, path, data)
    except InputError as error:
        if table.empty and isinstance(error.__cause__, ValueError) and path.suffix.lower() not in ARRAYS:
            read_side_table(path, encoding)  # says better what is wrong
        if (listed := _edge_list(table, data)) is None:
            raise
        return replace(data, graph=data.sites.over_columns(listed))
    return replace(data, graph=graph if of is None else Graph.from_adjacency(graph.adjacency()[of][:, of]))


def with_coordinates(data: TrafficData, path: Path, notes: Notes, encoding: str | None = None) -> TrafficData:
    try:
        coordinates, of = _by_column_or_place(read_coordinates, path, data)
    except InputError:
        if (listed := _positions(_table(path, encoding), data)) is None:
            raise
        if (absent := np.isnan(listed[data.sites.first, 0])).any():
            notes.loss(f"{path.name} has no position for {absent.sum():,} of the sensors.")
        return replace(data, coordinates=listed)
    return replace(data, coordinates=coordinates if of is None else coordinates[of])


def _by_column_or_place(
    reader: Callable[[Path, Sequence[str]], T], path: Path, data: TrafficData
) -> tuple[T, np.ndarray | None]:
    """What `reader` finds; if that is of places, also each column's position among them."""
    try:
        return reader(path, data.sensors), None
    except InputError:
        if (places := bare_places(data)) == data.sensors:
            raise
    of, ids = pd.factorize(np.array(places, dtype=object))
    return reader(path, tuple(ids)), of


def _table(path: Path, encoding: str | None) -> pd.DataFrame:
    """Empty if the file is none."""
    if path.suffix.lower() not in ARRAYS:
        with suppress(InputError):
            return read_side_table(path, encoding)
    return pd.DataFrame()


def _edge_list(table: pd.DataFrame, data: TrafficData) -> Graph | None:
    """Among the places, from the columns from and to of any table."""
    sources, targets = (
        named(table, "source") or named(table, "upstream"),
        named(table, "target") or named(table, "downstream"),
    )
    if not (sources and targets):
        return None
    names, weighted = Names(data), [name for name in table if name.lower() == "weight"]
    weights = plain_numbers(pd.Series(texts(table[weighted[0]]))) if weighted else np.ones(len(table))
    rows = zip(texts(table[sources[0]]), texts(table[targets[0]]), weights, strict=True)
    edges = np.array([(a, b, weight) for tail, head, weight in rows for a in names.one(tail) for b in names.one(head)])
    return Graph.from_edges(edges[:, :2].T.astype(int), len(data.sites), edges[:, 2]) if len(edges) else None


def _positions(table: pd.DataFrame, data: TrafficData) -> np.ndarray | None:
    """(N, 2) from the columns latitude and longitude of any table."""
    sides = named(table, "latitude")[:1] + named(table, "longitude")[:1]
    if len(sides) < 2:
        return None
    names, found = Names(data), np.full((len(data.sites), 2), np.nan)
    points = np.stack([plain_numbers(pd.Series(texts(table[name]))) for name in sides], axis=1)
    for column in reversed(named(table, "sensor")):
        for cell, point in zip(texts(table[column]), points, strict=True):
            if (np.abs(point) <= [90, 360]).all():
                found[names.one(cell)] = point
    return found[data.sites.of] if np.isfinite(found).any() else None
