"""When data is kept in blocks."""

from dataclasses import replace

import numpy as np

from datamodules.blocks.table import pieces
from datamodules.blocks.views import joined
from datamodules.blocks.work import each
from datamodules.data import TrafficData


def spilled(data: TrafficData, width: int) -> TrafficData:
    """Data that was read whole, in blocks of so many sensors."""
    blocks = pieces(len(data.sensors), width)
    kept = each(
        "Storing",
        len(blocks),
        lambda n: {"values": np.asfortranarray(data.values[:, blocks[n]], np.float32)},
        ["values"],
    )
    return replace(data, values=joined([block["values"] for block in kept], 1, width))
