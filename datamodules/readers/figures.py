"""The count, the sum and the extremes of each sensor's readings. A table in blocks is gone through only once."""

from typing import Any

import numpy as np

from datamodules.blocks.table import blocks_of, in_blocks, pieces

_AT_A_TIME = 2**18  # cells, which stay in the cache


def figures_of(values: Any) -> np.ndarray:
    """(4, N) count, sum, lowest and highest."""
    if in_blocks(values):
        if "figures" not in vars(values):
            keep_figures(values, np.hstack([figures_of(values[:, columns]) for columns in blocks_of(values)]))
        return values.figures
    steps, sensors = values.shape
    if not values.flags.f_contiguous and len(spans := pieces(steps, max(64, _AT_A_TIME // sensors))) > 1:
        count, total, lowest, highest = np.stack([figures_of(values[rows]) for rows in spans], axis=1)
        return np.stack([count.sum(axis=0), total.sum(axis=0), np.fmin.reduce(lowest), np.fmax.reduce(highest)])
    figures = np.empty((4, sensors))
    for columns in pieces(sensors, max(1, _AT_A_TIME // steps) if values.flags.f_contiguous else sensors):
        part = values[:, columns]
        observed = part == part
        figures[0, columns] = np.add.reduce(observed.view(np.uint8), axis=0, dtype=np.uint32)
        figures[1, columns] = np.where(observed, part, 0).sum(axis=0, dtype=np.float64)
        figures[2:, columns] = np.fmin.reduce(part, axis=0), np.fmax.reduce(part, axis=0)
    return figures


def keep_figures(table: Any, figures: np.ndarray) -> None:
    """With a table in blocks, which never changes."""
    table.figures = figures
