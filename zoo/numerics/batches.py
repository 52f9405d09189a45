"""Work on a stack of independent problems."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import torch
from torch import Tensor

BatchMap = Callable[[Callable[[Tensor], Tensor], Tensor], Tensor]
"""`map(function, stack)` equals `function(stack)`, but may split the first axis to get there."""

_CHUNK_ENTRIES = 2**17


def map_in_threads(function: Callable[[Tensor], Tensor], stack: Tensor) -> Tensor:
    """Give each CPU core whole problems of its own.

    Torch factorises a batch one matrix after another, and LAPACK gains almost nothing from more
    threads on a small matrix.
    """
    threads = torch.get_num_threads()
    chunks = stack.split(max(1, _CHUNK_ENTRIES // max(1, stack[:1].numel())))
    if not stack.is_cpu or len(chunks) == 1:
        return function(stack)
    try:
        with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            return torch.cat(list(pool.map(function, chunks)))
    finally:
        torch.set_num_threads(threads)


def outer_rows(rows: Tensor) -> Tensor:
    """(K, R) to (K, R²). With it, one product gives the Gram matrices for a stack of weightings."""
    return (rows[:, :, None] * rows[:, None, :]).flatten(1)
