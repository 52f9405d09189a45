"""Work on a long series in overlapping windows, and blend the results."""

from collections.abc import Callable

import torch
from torch import Tensor


def window_starts(steps: int, window: int) -> list[int]:
    """Of the fewest evenly spaced windows that cover so many steps, and overlap by a quarter or more."""
    last = max(0, steps - window)
    moves = -(-last // (window - window // 4))
    return [last * move // max(1, moves) for move in range(moves + 1)]


def in_windows(function: Callable[[Tensor], Tensor], series: Tensor, window: int) -> Tensor:
    """`function` of each window of a (T, N) series. A series that fits into one gets just `function(series)`.

    A window's weight fades towards its ends, where it knows least. Where it gives NaN, the others count alone.
    """
    if len(series) <= window:
        return function(series)
    rising = torch.arange(1, window + 1, dtype=series.dtype, device=series.device)
    fade = torch.minimum(rising, rising.flip(0)).clamp(max=max(1, window // 4)).square()[:, None]
    total, weights = torch.zeros_like(series), torch.zeros_like(series)
    for start in window_starts(len(series), window):
        rows = slice(start, start + window)
        result = function(series[rows])
        total[rows] += fade * result.nan_to_num()
        weights[rows] += fade * ~result.isnan()
    return total.div_(weights)
