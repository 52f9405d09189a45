"""Run a recursive filter over many stretches of time at once."""

from collections.abc import Iterator

import torch
from torch import Tensor

BLOCK = 96
"""A filter's output for each block of so many steps comes from a run that began one block earlier. So it has a
bounded memory, live scoring reproduces it exactly, and all blocks are filtered at once."""


def overlapping_blocks(tick: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """For each step of the runs, (blocks,) the row that each is at, and whether its result there is the one to keep.

    `tick` (T,) counts steps on the clock.
    """
    block = tick.cummax(dim=0).values // BLOCK
    blocks = block.unique()
    first, own, end = (torch.searchsorted(block, blocks + shift) for shift in (-1, 0, 1))
    for offset in range(int((end - first).max())):
        yield torch.minimum(first + offset, end - 1), (first + offset >= own) & (first + offset < end)
