"""Follow the weights of `dynamic_factors` causally, with a Kalman filter (Wang and Sun, section VI)."""

from typing import NamedTuple

import torch
from torch import Tensor

from zoo.numerics.blocks import overlapping_blocks
from zoo.numerics.dynamic_factors import Problem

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
    mean, memory, steady = dynamic
    decay = memory[:, None] * memory
    values, vectors = torch.linalg.eigh(steady * (1 - decay))
    noise = (vectors * values.clamp(min=0)) @ vectors.T
    projections = problem.projections(right)
    pull = (problem.targets @ left) * projections
    identity = torch.eye(len(mean), dtype=mean.dtype, device=mean.device)

    before, after = torch.empty_like(pull), torch.empty_like(pull)
    state, covariance = mean, steady
    for row, kept in overlapping_blocks(tick):
        evidence = problem.evidence(left, projections, row)
        covariance = torch.linalg.solve(identity + covariance @ evidence, covariance.expand_as(evidence))
        updated = state + (covariance @ (pull[row, :, None] - evidence @ state[..., None]))[..., 0]
        before[row[kept]], after[row[kept]] = state.expand_as(updated)[kept], updated[kept]
        state, covariance = mean + memory * (updated - mean), covariance * decay + noise
    return before, after
