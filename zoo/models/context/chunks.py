"""Work on a few sensors at a time: it is quicker, and needs little memory beside the data."""

from collections.abc import Mapping

from torch import Tensor

from zoo.inputs.readings import Readings

_CELLS = 2**18  # stay in a CPU's cache
_LEAST_WIDTH = 16  # a cache line of each row
_WIDER_ON_GPU = 256


def chunks(readings: Readings) -> list[slice]:
    width = max(_LEAST_WIDTH, _CELLS // len(readings)) * (1 if readings.values.is_cpu else _WIDER_ON_GPU)
    return [slice(first, first + width) for first in range(0, readings.values.shape[1], width)]


def fill(tables: dict[str, Tensor], parts: Mapping[str, Tensor], columns: slice, sensors: int) -> None:
    """Write `parts` into those `columns` of the `tables`, whose last axis is the sensors'."""
    for name, part in parts.items():
        if name not in tables:
            tables[name] = part.new_empty(*part.shape[:-1], sensors)
        tables[name][..., columns] = part
