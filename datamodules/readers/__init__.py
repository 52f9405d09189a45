"""From a file to `TrafficData`. Nothing here imports torch."""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from datamodules.data import TrafficData
from datamodules.errors import require
from datamodules.readers import published
from datamodules.readers.challenge import is_challenge, read_challenge
from datamodules.readers.files import reading
from datamodules.readers.hdf5 import read_hdf5
from datamodules.readers.network import read_coordinates, read_graph
from datamodules.readers.pickles import read_pickle
from datamodules.readers.tables import read_table


def read(
    path: str | os.PathLike[str],
    *,
    time: str | None = None,
    sensor: str | None = None,
    value: str | None = None,
    missing: float | None = None,
    start: str | None = None,
    step: str | None = None,
    graph: str | os.PathLike[str] | None = None,
    coordinates: str | os.PathLike[str] | None = None,
    labels: str | os.PathLike[str] | None = None,
    country: str | None = None,
) -> TrafficData:
    """Read a wide or long table, or a public dataset's file."""
    path = Path(path)
    require(path.exists(), f"{path} does not exist.")
    if is_challenge(path):
        data = read_challenge(path).sampled()
    else:
        suffix, marks = path.suffix.lower(), None
        if suffix in (".mat", ".npz", ".npy"):
            frame = published.read_array_file(path, start, step, value)
        elif suffix in (".h5", ".hdf5"):
            frame = read_hdf5(path)
        elif suffix in (".pkl", ".pickle") or path.name == "speed_matrix_2015":
            frame = read_pickle(path)
            with reading(path, "a table with time stamps as its index"):
                frame = frame.set_axis(pd.to_datetime(frame.index, format="ISO8601"))
        elif (frame := published.read_stampless_csv(path, start, step)) is None:
            frame, marks = read_table(path, time, sensor, value)
        if missing is None and published.marks_missing_with_zero(path):
            missing = 0
        if labels is not None:
            marks = read(labels).to_frame()
        data = TrafficData.from_frame(frame if missing is None else frame.mask(frame == missing), labels=marks)
    if graph is not None:
        data = replace(data, graph=read_graph(Path(graph), data.sensors))
    if coordinates is not None:
        data = replace(data, coordinates=read_coordinates(Path(coordinates), data.sensors))
    return replace(data, country=country)
