"""Read graphs and sensor positions, and match them to the data's sensors."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from datamodules.errors import InputError, require, some, warn
from datamodules.graphs import Graph
from datamodules.readers.arrays.bare import read_arrays
from datamodules.readers.arrays.pickles import read_pickle
from datamodules.readers.files.failures import reading

_ID_NAMES = ("sensor_id", "sensor", "id", "station", "station_id", "name")
_LATITUDE_NAMES = ("latitude", "lat")
_LONGITUDE_NAMES = ("longitude", "lon", "lng", "long")
_MOST_ROAD_NEIGHBOURS = 8


def read_graph(path: Path, sensors: Sequence[str]) -> Graph:
    """From an adjacency matrix (npy, npz, mat, CSV, DCRNN's pickle), an edge list or road distances."""
    suffix = path.suffix.lower()
    if suffix in (".pkl", ".pickle"):
        content = read_pickle(path)
        with reading(path, "a graph"):
            if isinstance(content, np.ndarray):
                return _by_position(content, path, sensors)
            ids, _, adjacency = content
            return Graph.from_adjacency(np.asarray(adjacency)).select(_positions(ids, path, sensors))
    if suffix in (".npy", ".npz", ".mat"):
        return _by_position(next(iter(read_arrays(path).values())), path, sensors)
    cells = _read_cells(path)
    with reading(path, "a graph"):
        if _is_matrix(cells, sensors):
            return _from_matrix(cells, path, sensors)
        return _from_pairs(cells, path, sensors)


def read_coordinates(path: Path, sensors: Sequence[str]) -> np.ndarray:
    """(N, 2) latitude and longitude, from a table with those columns or from bare `id,lat,lon` rows."""
    cells = _read_cells(path)
    header = [cell.lower() for cell in cells.iloc[0]]

    def column(names: Sequence[str]) -> pd.Series | None:
        return next((cells.iloc[1:, header.index(name)] for name in names if name in header), None)

    ids, latitude, longitude = column(_ID_NAMES), column(_LATITUDE_NAMES), column(_LONGITUDE_NAMES)
    if latitude is None or longitude is None:
        require(cells.shape[1] == 3, f"{path} needs columns named sensor, latitude and longitude.")
        ids, latitude, longitude = (cells[position] for position in range(3))
    table = np.stack([pd.to_numeric(side, errors="coerce") for side in (latitude, longitude)], axis=1)
    require(
        np.isfinite(table).any() and not (np.abs(table) > [90, 360]).any(),
        f"{path} must give latitudes and longitudes in degrees.",
    )
    if len(table) == len(sensors) and (ids is None or (_numbered(sensors) and not ids.isin(sensors).all())):
        return table
    positions = _positions(cells.iloc[1:, 0] if ids is None else ids, path, sensors)
    return np.where(positions[:, None] >= 0, table[positions], np.nan)


def _read_cells(path: Path) -> pd.DataFrame:
    with reading(path, "a table"):
        if path.suffix.lower() == ".parquet":
            frame = pd.read_parquet(path)
            return pd.DataFrame([frame.columns, *frame.to_numpy(object)]).astype(str)
        text = path.read_text("utf-8-sig", errors="replace")
        separator = max(",;\t", key=text.partition("\n")[0].count)
        cells = pd.read_csv(io.StringIO(text), sep=separator, header=None, dtype=str, keep_default_na=False)
        return cells.apply(lambda column: column.str.strip())


def _numbered(sensors: Sequence[str]) -> bool:
    """Whether the ids are only positions, as in files that have none."""
    return all(sensor == str(position) for position, sensor in enumerate(sensors))


def _is_matrix(cells: pd.DataFrame, sensors: Sequence[str]) -> bool:
    if cells.shape[1] != len(sensors) or len(sensors) > 3:
        return cells.shape[1] > 3
    # With two or three sensors, only the cells tell a matrix from a list of pairs.
    below = cells.iloc[1:]
    return bool(below.map(_is_number).all(axis=None) and not below.iloc[:, :2].isin(list(sensors)).all(axis=None))


def _positions(ids: Sequence[object], path: Path, sensors: Sequence[str]) -> np.ndarray:
    """Where each sensor stands among `ids`, or -1."""
    where = {str(name): position for position, name in enumerate(ids)}
    absent = [sensor for sensor in sensors if sensor not in where]
    require(len(absent) < len(sensors), f"{path} names none of the data's sensors ({some(sensors, 3)}).")
    if absent:
        warn(f"{path.name} leaves out the sensors {some(absent)}.")
    return np.array([where.get(sensor, -1) for sensor in sensors])


def _by_position(adjacency: np.ndarray, path: Path, sensors: Sequence[str]) -> Graph:
    graph = Graph.from_adjacency(adjacency)
    require(graph.size == len(sensors), f"{path} is for {graph.size} sensors, but the data has {len(sensors)}.")
    return graph


def _from_matrix(cells: pd.DataFrame, path: Path, sensors: Sequence[str]) -> Graph:
    rows, columns = cells.shape
    row_names = rows == columns and cells.iloc[0, 1:].tolist() == cells.iloc[1:, 0].tolist()
    if rows == columns + 1 or (row_names and not _is_number(cells.iat[0, 0])):
        named = cells.iloc[:, columns - rows + 1 :]
        graph = Graph.from_adjacency(named.iloc[1:].to_numpy(float))
        return graph.select(_positions(named.iloc[0], path, sensors))
    return _by_position(cells.to_numpy(float), path, sensors)


def _from_pairs(cells: pd.DataFrame, path: Path, sensors: Sequence[str]) -> Graph:
    require(cells.shape[1] >= 2, f"{path} needs the columns from and to, and optionally a distance or weight.")
    first = cells.iloc[0]
    weighted = first.iloc[-1].lower() == "weight"
    if not (first.iloc[:2].isin(sensors).any() or _is_number(first.iloc[0])):
        cells = cells.iloc[1:]
    ids = pd.Index(sensors)
    order = next((file for file in (path.with_suffix(".txt"), path.with_name("index.txt")) if file.exists()), path)
    if _numbered(sensors) and order != path:  # PEMS03 lists its stations' ids in a file of their own
        ids = pd.Index(order.read_text().split()[: len(sensors)])
    edges = np.stack([ids.get_indexer(cells[side]) for side in (0, 1)])
    kept = (edges >= 0).all(axis=0)
    if not kept.any():
        raise InputError(f"{path} has no edge between two of the data's sensors ({some(sensors, 3)}).")
    edges = edges[:, kept]
    if cells.shape[1] == 2:
        return Graph.from_edges(edges, len(sensors))
    third = cells[2].to_numpy(float)[kept]
    if weighted:
        return Graph.from_edges(edges, len(sensors), third)
    # A list of direct neighbours is kept whole. Distances between many pairs are thinned by the kernel.
    if (edges[0] == edges[1]).sum() > len(sensors) / 2 or len(third) > _MOST_ROAD_NEIGHBOURS * len(sensors):
        return Graph.from_distances(edges, third, len(sensors))
    return Graph.from_edges(edges, len(sensors))


def _is_number(text: str) -> bool:
    return bool(pd.notna(pd.to_numeric(text, errors="coerce")))
