"""Follow the weights of `dynamic_factors` causally, with a Kalman filter (Wang and Sun, section VI)."""

from typing import NamedTuple

import torch
from torch import Tensor

from zoo.numerics.dynamic_factors import Problem

BLOCK = 96
"""The filter's output for each block of so many steps comes from a run that began one block earlier. So it
has a bounded memory, live scoring reproduces it exactly, and all blocks are filtered at once."""

_LAG = 12


class Dynamic(NamedTuple):
    """`w_t - mean = memory ∘ (w_{t-1} - mean) + noise`, with a steady `covariance`."""

    mean: Tensor
    memory: Tensor
    covariance: Tensor


def learn_dynamic(weights: Tensor) -> Dynamic:
    """From smoothed weights. Their steps are far too regular, so the memory is measured over a longer lag."""
    lag = max(1, min(_LAG, len(weights) // 4))
    centred = weights - weights.mean(dim=0)
    lost = (centred[lag:] - centred[:-lag]).square().mean(dim=0) / (2 * centred.square().mean(dim=0)).clamp(min=1e-30)
    return Dynamic(weights.mean(dim=0), (1 - lost).clamp(0.05, 0.999) ** (1 / lag), centred.T @ centred / len(weights))


def filter_weights(
    problem: Problem, left: Tensor, right: Tensor | None, dynamic: Dynamic, tick: Tensor
) -> tuple[Tensor, Tensor]:
    """(T, R) each step's weights before and after its reading is seen. `tick` (T,) counts steps on the clock."""
    block = tick.cummax(dim=0).values // BLOCK
    blocks = block.unique()
    first, own, end = (torch.searchsorted(block, blocks + shift) for shift in (-1, 0, 1))
    mean, memory, steady = dynamic
    decay = memory[:, None] * memory
    values, vectors = torch.linalg.eigh(steady * (1 - decay))
    noise = (vectors * values.clamp(min=0)) @ vectors.T
    projections = problem.projections(right)
    pull = (problem.targets @ left) * projections
    identity = torch.eye(len(mean), dtype=mean.dtype, device=mean.device)

    before, after = torch.empty_like(pull), torch.empty_like(pull)
    state, covariance = mean.expand(len(blocks), -1), steady.expand(len(blocks), -1, -1)
    for offset in range(int((end - first).max())):
        row = torch.minimum(first + offset, end - 1)
        kept = (first + offset >= own) & (first + offset < end)
        evidence = problem.evidence(left, projections, row)
        covariance = torch.linalg.solve(identity + covariance @ evidence, covariance)
        updated = state + (covariance @ (pull[row, :, None] - evidence @ state[..., None]))[..., 0]
        before[row[kept]], after[row[kept]] = state[kept], updated[kept]
        state, covariance = mean + memory * (updated - mean), covariance * decay + noise
    return before, after
