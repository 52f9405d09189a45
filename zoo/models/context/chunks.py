"""Work on a few sensors at a time: it is quicker, and needs little memory beside the data."""

from collections.abc import Mapping

from torch import Tensor

from datamodules.blocks.table import pieces

_CELLS = 2**18  # stay in a CPU's cache
_LEAST_WIDTH = 16  # a cache line of each row
_WIDER_ON_GPU = 256


def chunks(table: Tensor) -> list[slice]:
    """Of a (T, N) table's columns."""
    width = max(_LEAST_WIDTH, _CELLS // len(table)) * (1 if table.is_cpu else _WIDER_ON_GPU)
    return pieces(table.shape[1], width)


def moved(columns: slice, first: int) -> slice:
    """Some of a block's own `columns` among all, where the block begins at the `first`."""
    return slice(first + columns.start, first + columns.stop)


def fill(tables: dict[str, Tensor], parts: Mapping[str, Tensor], columns: slice, sensors: int) -> None:
    """Write `parts` into those `columns` of the `tables`, whose last axis is the sensors'."""
    for name, part in parts.items():
        if name not in tables:
            tables[name] = part.new_empty(*part.shape[:-1], sensors)
        tables[name][..., columns] = part
