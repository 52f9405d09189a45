"""Hundman et al.'s threshold on smoothed errors, which assumes no distribution."""

import pandas as pd
import torch
from torch import Tensor

_BATCH, _BATCHES = 70, 30  # steps that are judged together, and how many such batches set their threshold
_SMOOTHING = 0.05 * _BATCH * _BATCHES  # the span of the exponential mean
_DEVIATIONS = [half / 2 for half in range(5, 25)]
_LEAST_DROP = 0.13

HISTORY = _BATCH * _BATCHES + int(10 * _SMOOTHING)
"""Earlier steps than so many have no effect to speak of."""


def ratios(errors: Tensor, numbers: Tensor) -> Tensor:
    """(T, N) the smoothed `errors` over their threshold; at most 1 where pruned. `numbers` (T,) count steps."""
    smoothed = pd.DataFrame(errors.cpu().numpy()).ewm(span=_SMOOTHING).mean().fillna(0)
    values = torch.tensor(smoothed.to_numpy(), device=errors.device)
    lengths = (numbers // _BATCH).unique_consecutive(return_counts=True)[1]
    return torch.cat(
        [
            _judged(values[max(0, end - _BATCH * _BATCHES) : end])[-length:]
            for length, end in zip(lengths.tolist(), lengths.cumsum(dim=0).tolist(), strict=True)
        ]
    )


def _judged(errors: Tensor) -> Tensor:
    threshold = best_threshold(errors)
    ratio = errors / threshold.clamp(min=torch.finfo(errors.dtype).tiny)
    return ratio.where(_stands_out(errors, errors > threshold), ratio.clamp(max=1))


def best_threshold(errors: Tensor) -> Tensor:
    """(N,) the one that most lowers the mean and deviation of the rest, for the fewest errors and runs above it."""
    mean, deviation = errors.mean(dim=0), errors.std(dim=0, correction=0)
    best, threshold = torch.zeros_like(mean), mean + _DEVIATIONS[-1] * deviation
    for deviations in _DEVIATIONS:
        candidate = mean + deviations * deviation
        above = errors > candidate
        rest = errors.masked_fill(above, torch.nan)
        rest_mean = rest.nanmean(dim=0)
        lowered = 2 - rest_mean / mean - (rest - rest_mean).square().nanmean(dim=0).sqrt() / deviation
        worth = (lowered / (above.sum(dim=0) + _starts(above).sum(dim=0).square())).where(above.any(dim=0), 0)
        best, threshold = torch.fmax(best, worth), candidate.where(worth > best, threshold)
    return threshold


def _stands_out(errors: Tensor, above: Tensor) -> Tensor:
    """Pruning. The runs' peaks are sorted, with that of all normal errors last, and those before the last drop stay."""
    runs = _starts(above).cumsum(dim=0) * above
    peaks = errors.new_zeros(int(runs.max()) + 2, errors.shape[1]).scatter_reduce_(0, runs, errors, "amax")
    ordered = peaks.sort(dim=0, descending=True).values
    drops = (ordered[1:] < (1 - _LEAST_DROP) * ordered[:-1]) & (ordered[:-1] > peaks[0])
    return above & (peaks.gather(0, runs) >= ordered[:-1].where(drops, torch.inf).amin(dim=0))


def _starts(above: Tensor) -> Tensor:
    return above & above.diff(dim=0, prepend=torch.zeros_like(above[:1]))
