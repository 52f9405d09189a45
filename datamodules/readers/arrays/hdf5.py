"""Read a table that pandas saved as HDF5. Pandas itself would unpickle the file's attributes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from datamodules.errors import require, some
from datamodules.readers import limits
from datamodules.readers.files.failures import reading

SUFFIXES = (".h5", ".hdf5", ".hdf")


def read_hdf5(path: Path, rows: slice = slice(None)) -> pd.DataFrame:
    with _table(path) as group:
        blocks = []
        for items in (name for name in group if re.fullmatch(r"block\d+_items", name)):
            values = group[items.replace("items", "values")]
            require(values.dtype.kind in "fiub", f"{path} has pickled columns; save it as Parquet or CSV.")
            by_row = values.attrs.get("transposed", True)
            steps, columns = values.shape if by_row else values.shape[::-1]
            limits.require_cells(len(range(steps)[rows]), columns)
            array = values[rows] if by_row else values[:, rows].T
            blocks.append(pd.DataFrame(array, columns=_axis(group[items]), copy=False))
        frame, columns = pd.concat(blocks, axis=1), _axis(group["axis0"])
        return (frame if frame.columns.equals(columns) else frame[columns]).set_axis(_axis(group["axis1"], rows))


def hdf5_shape(path: Path) -> tuple[int, int]:
    with _table(path) as group:
        return len(group["axis1"]), len(group["axis0"])


@contextmanager
def _table(path: Path) -> Iterator[Any]:
    import h5py

    with reading(path, "HDF5"), h5py.File(path, "r") as file:
        keys = [key for key, node in file.items() if isinstance(node, h5py.Group) and "axis1" in node]
        require(keys, f"{path} holds no table in pandas' fixed format; save it as Parquet or CSV.")
        require(len(keys) == 1, f"{path} holds several tables ({some(keys)}); save the one you want apart.")
        yield file[keys[0]]


def _axis(node: Any, rows: slice = slice(None)) -> pd.Index:
    limits.require_cells(len(range(len(node))[rows]), 1)
    values = node[rows]
    kind = _text(node.attrs.get("kind", ""))
    if kind.startswith("datetime64"):
        times = pd.DatetimeIndex(values.astype(kind if "[" in kind else "datetime64[ns]"))
        zone = _text(node.attrs.get("tz", "N."))
        if zone == "N.":  # a pickled None
            return times
        return times.tz_localize("UTC").tz_convert("UTC" if "\n" in zone else zone)
    require(values.dtype.kind != "O", "The HDF5 table has pickled labels; save it as Parquet or CSV.")
    return pd.Index([name.decode() for name in values.tolist()] if values.dtype.kind == "S" else values)


def _text(attribute: Any) -> str:
    return attribute.decode("latin1") if isinstance(attribute, bytes) else str(attribute)
