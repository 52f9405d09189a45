"""Split work over the processes of a distributed run. In a single process, each function just does the work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from datamodules.errors import InputError

T = TypeVar("T")

_together = ContextVar("together", default=False)


@contextmanager
def together(really: bool = True) -> Iterator[None]:
    """Promise that every rank runs this block. Outside one, a rank works alone and waits for no other."""
    token = _together.set(really)
    try:
        yield
    finally:
        _together.reset(token)


def share(function: Callable[[Tensor], Tensor], stack: Tensor) -> Tensor:
    """`function(stack)`, each rank computing its part of the first axis. Every rank gets the whole result.

    `function` must give one entry for each entry of its input. For work that is no tensor, share its indices.
    """
    if _alone():
        return function(stack)
    ranks, total = dist.get_world_size(), len(stack)
    each = -(-total // ranks)
    first = min(dist.get_rank() * each, total - 1)  # a rank without a part repeats the last entry
    result = function(stack[first : first + each])
    padded = result.new_zeros(each, *result.shape[1:])
    padded[: len(result)] = result
    gathered = result.new_empty(ranks, *padded.shape)
    dist.all_gather(list(gathered), padded)
    return gathered.flatten(0, 1)[:total]


def share_each(
    function: Callable[[int], Tensor], count: int, device: torch.device, on_step: Callable[[], None] = lambda: None
) -> Tensor:
    """The stack of `function(0)` to `function(count - 1)`, each computed by one rank."""

    def some(numbers: Tensor) -> Tensor:
        results = []
        for number in numbers.tolist():
            results.append(function(number))
            on_step()
        return torch.stack(results)

    return share(some, torch.arange(count, device=device))


def once(function: Callable[[], T]) -> T:
    """`function()`, run on the first rank alone. Every rank gets its result, or its refusal."""
    if _alone():
        return function()
    outcome: list[Any] = [None]
    if dist.get_rank() == 0:
        try:
            with together(False):
                outcome[0] = function()
        except InputError as error:
            outcome[0] = error
    dist.broadcast_object_list(outcome)
    if isinstance(outcome[0], InputError):
        raise outcome[0]
    return outcome[0]


def maximum(tensor: Tensor) -> Tensor:
    """Entry by entry, the largest that any rank holds."""
    if not _alone():
        tensor = tensor.clone()
        dist.all_reduce(tensor, dist.ReduceOp.MAX)
    return tensor


def leave() -> None:
    """End a distributed run. Without the barrier, some processes abort as they exit."""
    if dist.is_available() and dist.is_initialized():
        dist.barrier()
        dist.destroy_process_group()


def _alone() -> bool:
    return not (_together.get() and dist.is_available() and dist.is_initialized() and dist.get_world_size() > 1)
