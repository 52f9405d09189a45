"""Read graphs and sensor positions, and match them to the data's sensors."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from datamodules.errors import require, some
from datamodules.graphs import Graph
from datamodules.notes import Notes
from datamodules.readers.arrays.bare import read_arrays
from datamodules.readers.arrays.pickles import read_pickle
from datamodules.readers.cells.headings import named
from datamodules.readers.cells.vocabulary import kind_of, vocabulary, words
from datamodules.readers.files.decoding import to_utf8
from datamodules.readers.files.failures import reading
from datamodules.readers.files.unpacking import unpack
from datamodules.readers.network.matching import find_ids, remark_renamed
from datamodules.readers.tables.cell_grid import read_cells
from datamodules.readers.tables.typed import amounts, numbers

_WEIGHTS, _DISTANCES = vocabulary("weight weights gewicht poids peso"), vocabulary("distance dist cost")
_MOST_ROAD_NEIGHBOURS = 8
_MOST_TRIES = 30
_MOST_ASTRAY = 0.4  # a register of stations may hold placeholders for unknown positions


def read_graph(path: Path, sensors: Sequence[str], notes: Notes | None = None, encoding: str | None = None) -> Graph:
    """From an adjacency matrix (npy, npz, mat, CSV, DCRNN's pickle), an edge list or road distances."""
    suffix, notes = path.suffix.lower(), notes or Notes()
    if suffix in (".pkl", ".pickle"):
        content = read_pickle(path)
        with reading(path, "a graph"):
            if isinstance(content, np.ndarray):
                return _by_position(content, path, sensors)
            ids, _, adjacency = content
            return Graph.from_adjacency(np.asarray(adjacency)).select(_positions(ids, path, sensors, notes))
    if suffix in (".npy", ".npz", ".mat"):
        return _by_position(next(iter(read_arrays(path).values())), path, sensors)
    cells = read_cells(path, encoding)
    with reading(path, "a graph"):
        if _ends(cells) is None and _is_matrix(cells, sensors):
            return _from_matrix(cells, path, sensors, notes)
        return _from_pairs(cells, path, sensors, notes)


def read_coordinates(
    path: Path, sensors: Sequence[str], notes: Notes | None = None, encoding: str | None = None
) -> np.ndarray:
    """(N, 2) latitude and longitude, from a table with those columns or from bare `id,lat,lon` rows."""
    cells = read_cells(path, encoding)
    header = list(cells[0])
    sides = [header.index(name) for role in ("latitude", "longitude") for name in named(header, role)[:1]]
    if len(sides) == 2:
        cells, columns = cells[1:], [header.index(name) for name in named(header, "sensor")]
    else:
        require(len(header) == 3, f"{path} needs columns named sensor, latitude and longitude.")
        cells, sides, columns = cells[0 if _is_number(header[1]) else 1 :], [1, 2], [0]
    table = np.stack([numbers(pd.Series(cells[:, side], dtype="category")) for side in sides], axis=1)

    def hits(column: int) -> int:
        return int((find_ids(sensors, cells[:, column]) >= 0).sum())

    others = [column for column in range(len(header)) if column not in sides]
    columns = columns or [each for each in others if hits(each) and not _numbered(sensors)]
    best = max(columns, key=hits, default=None)
    in_order = len(table) == len(sensors) and (best is None or (_numbered(sensors) and hits(best) < len(sensors)))
    used = table if in_order or not hits(best or 0) else table[find_ids(sensors, cells[:, best or 0]) >= 0]
    astray = (np.abs(used) > [90, 360]).any(axis=1)
    require(
        np.isfinite(used).all(axis=1).any() and astray.mean() <= (_MOST_ASTRAY if len(header) > 3 else 0),
        f"{path} must give latitudes and longitudes in degrees.",
    )
    table[~(np.abs(table) <= [90, 360]).all(axis=1)] = np.nan
    if in_order:
        return table
    notes = notes or Notes()
    positions = _positions(list(cells[:, best or 0]), path, sensors, notes)
    if blank := [name for name, at in zip(sensors, positions, strict=True) if at >= 0 and np.isnan(table[at]).any()]:
        notes.loss(f"{path.name} has no position for {some(blank)}.")
    return np.where(positions[:, None] >= 0, table[positions], np.nan)


def _numbered(sensors: Sequence[str]) -> bool:
    """Whether the ids are only positions, as in files that have none."""
    return all(sensor == str(position) for position, sensor in enumerate(sensors))


def _ends(cells: np.ndarray) -> list[int] | None:
    """The columns that are headed from and to."""
    header = list(cells[0])
    sources = named(header, "source") or named(header, "upstream")
    targets = named(header, "target") or named(header, "downstream")
    return [header.index(sources[0]), header.index(targets[0])] if sources and targets else None


def _row_names(cells: np.ndarray) -> int | None:
    """The column in which a matrix repeats the names in its header."""
    header = list(cells[0])
    for column in [each for each, name in enumerate(header) if not _is_number(name)][:_MOST_TRIES]:
        across = list(dict.fromkeys(header[:column] + header[column + 1 :]))
        found = set(find_ids(across, cells[1:, column]).tolist()) - {-1}
        if len(found) > max(1, len(across) / 2, (len(cells) - 1) / 2):
            return column
    return None


def _is_matrix(cells: np.ndarray, sensors: Sequence[str]) -> bool:
    if _row_names(cells) is not None:
        return True
    if cells.shape[1] != len(sensors) or len(sensors) > 3:
        return cells.shape[1] > 3
    # With two or three sensors, only the cells tell a matrix from a list of pairs.
    ends = cells[1:, :2].ravel()
    pairs = np.isin(ends, list(sensors)) if _numbered(sensors) else find_ids(sensors, ends) >= 0
    return all(map(_is_number, cells[1:].ravel())) and not pairs.all()


def _positions(ids: Sequence[object], path: Path, sensors: Sequence[str], notes: Notes) -> np.ndarray:
    """Where each sensor stands among `ids`, or -1."""
    names = [str(name) for name in ids]
    places, positions = find_ids(sensors, names), np.full(len(sensors), -1)
    positions[places[places >= 0]] = np.flatnonzero(places >= 0)
    require((places >= 0).any(), f"{path} names none of the data's sensors ({some(sensors, 3)}).")
    remark_renamed(sensors, names, places, path.name, notes)
    if (positions < 0).any():
        notes.loss(f"{path.name} leaves out the sensors {some(np.array(sensors)[positions < 0])}.")
    if strangers := [name for name, place in zip(names, places, strict=True) if name and place < 0]:
        notes.remark(f"{path.name} names {some(dict.fromkeys(strangers))}, which the data does not have.")
    return positions


def _by_position(adjacency: np.ndarray, path: Path, sensors: Sequence[str]) -> Graph:
    graph = Graph.from_adjacency(adjacency)
    require(graph.size == len(sensors), f"{path} is for {graph.size} sensors, but the data has {len(sensors)}.")
    return graph


def _from_matrix(cells: np.ndarray, path: Path, sensors: Sequence[str], notes: Notes) -> Graph:
    if (column := _row_names(cells)) is not None:  # totals and notes have no counterpart on the other side
        rows, cells = cells[1:, column], np.delete(cells, column, axis=1)
        require(len(set(cells[0])) == cells.shape[1], f"{path} names a column twice.")
        places = find_ids(list(cells[0]), rows)
        rows_kept = np.flatnonzero(places >= 0)
        ids, weights = cells[0, places[rows_kept]], cells[1:][rows_kept][:, places[rows_kept]]
    elif len(cells) == cells.shape[1] + 1:
        ids, weights = cells[0], cells[1:]
    else:
        return _by_position(amounts(cells, path.name), path, sensors)
    return Graph.from_adjacency(amounts(weights, path.name)).select(_positions(list(ids), path, sensors, notes))


def _station_list(path: Path, sensors: Sequence[str]) -> Sequence[str]:
    """PEMS03 lists its stations' ids in a file of their own."""
    files = [file for file in (path.with_suffix(".txt"), path.with_name("index.txt")) if file.exists()]
    if not (_numbered(sensors) and files and files[0] != path):
        return sensors
    return to_utf8(next(unpack(files[:1], Notes())), None, Notes()).decode().split()[: len(sensors)]


def _from_pairs(cells: np.ndarray, path: Path, sensors: Sequence[str], notes: Notes) -> Graph:
    require(cells.shape[1] >= 2, f"{path} needs the columns from and to, and optionally a distance or weight.")
    header, ends, ids = cells[0], _ends(cells), _station_list(path, sensors)
    if ends or not ((find_ids(ids, header[:2]) >= 0).any() or _is_number(header[0])):
        cells = cells[1:]
    ends = ends or [0, 1]
    require(len(cells) > 1 or (find_ids(ids, header) >= 0).sum() < 3, f"{path} has a header, but no rows.")
    others = [column for column in range(len(header)) if column not in ends]
    weighted, measured = ([each for each in others if words(header[each]) & kind] for kind in (_WEIGHTS, _DISTANCES))
    cells = cells[(cells[:, ends] != "").all(axis=1)]
    names = cells[:, ends].T.ravel()
    places = find_ids(ids, names)
    kept = (places.reshape(2, -1) >= 0).all(axis=0)
    require(kept.any(), f"{path} has no edge between two of the data's sensors ({some(sensors, 3)}).")
    edges, cells = places.reshape(2, -1)[:, kept], cells[kept]
    unnamed = [each for each in others if len(others) == 1 and header[each] and _is_number(cells[0, each])]
    column = next(iter(weighted + measured + unnamed), None)
    third = np.ones(0) if column is None else amounts(cells[:, column], path.name)
    require(not weighted or (third >= 0).all(), f"Each edge in {path} needs a weight that is not negative.")
    remark_renamed(ids, list(names), places, path.name, notes)
    if not kept.all():
        notes.loss(
            f"{path.name} names {some(dict.fromkeys(names[places < 0]))}, which the data does not have, "
            f"so {(~kept).sum():,} of its {kept.size:,} edges were left out."
        )
    if column is None or weighted:
        return Graph.from_edges(edges, len(sensors), third if weighted else None)
    # A list of direct neighbours is kept whole. Distances between many pairs are thinned by the kernel.
    if (edges[0] == edges[1]).sum() > len(sensors) / 2 or len(third) > _MOST_ROAD_NEIGHBOURS * len(sensors):
        return Graph.from_distances(edges, third, len(sensors))
    return Graph.from_edges(edges, len(sensors))


def _is_number(text: str) -> bool:
    return kind_of(text) == "number"
