"""A linear dynamic that switches between K states: `f_t = A[s_t] f_{t-1} + noise[s_t]`, with s a Markov chain.

The R factors f are seen through `evidence` J and `pull` h: a step's log likelihood is `hᵀf - fᵀJf / 2`.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from zoo.numerics.batches import outer_rows
from zoo.numerics.blocks import overlapping_blocks

_STARTS = 8
_STAYS = 20  # the prior on the transitions counts as so many stays in each state, and one switch


class Regimes(NamedTuple):
    """With any leading axes: (K, R, R) A and the noise's covariance, and (K, K) chances from a row to a column."""

    dynamics: Tensor
    noise: Tensor
    transitions: Tensor


def learn_regimes(
    factors: Tensor,
    used: Tensor,
    states: int,
    generator: torch.Generator,
    tolerance: float = 1e-4,
    max_iterations: int = 200,
    on_step: Callable[..., None] | None = None,
) -> tuple[Regimes, bool]:
    """EM on known (T, R) factors of about unit size, from several random starts at once; and whether it converged.

    `used` (T,) marks the rows that can be predicted from the one before. It stops when the best start's log
    likelihood rises by less than `tolerance` per row.
    """
    pairs = torch.cat([factors.roll(1, 0), factors], dim=1)[used]
    before, now = pairs.chunk(2, dim=1)
    steps = len(pairs)
    # Each start deals stretches of its own length to the states in turn, from a phase of its own.
    draws = torch.rand(2, _STARTS, 1, generator=generator, device="cpu").to(factors.device)
    length = (steps / (2 * states)) ** (0.5 + draws[0] / 2)
    dealt = (torch.arange(steps, device=factors.device) / length + draws[1]).long() % states
    chances = F.one_hot(dealt, states).to(factors.dtype)
    switches = chances[:, :-1].mT @ chances[:, 1:]
    best, converged = -torch.inf, False
    for _ in range(max_iterations):
        regimes = _maximise(pairs, chances, switches)
        root = torch.linalg.cholesky(regimes.noise)
        white = torch.linalg.solve_triangular(root, now.T - regimes.dynamics @ before.T, upper=False)
        logs = (-white.square().sum(dim=2) / 2 - root.diagonal(dim1=2, dim2=3).log().sum(dim=2, keepdim=True)).mT
        filtered, likelihood = filter_chain(logs, regimes.transitions)
        chances = smooth_chain(filtered, regimes.transitions)
        ratio = chances[:, 1:] / (filtered[:, :-1] @ regimes.transitions)
        switches = regimes.transitions * (filtered[:, :-1].mT @ ratio)
        earlier, best = best, float(likelihood.max()) / steps
        if on_step:
            on_step(log_likelihood=best)
        if converged := abs(best - earlier) < tolerance:
            break
    return Regimes(*(part[likelihood.argmax()] for part in regimes)), converged


def _maximise(pairs: Tensor, chances: Tensor, switches: Tensor) -> Regimes:
    """The M step. A ridge keeps a state with few rows defined."""
    rank, states = pairs.shape[1] // 2, chances.shape[2]
    moments = (chances.mT @ outer_rows(pairs)).unflatten(2, (2 * rank, 2 * rank))
    moments.diagonal(dim1=2, dim2=3).add_(0.1)
    dynamics = torch.linalg.solve(moments[..., :rank, :rank], moments[..., :rank, rank:]).mT
    left_over = moments[..., rank:, rank:] - dynamics @ moments[..., :rank, rank:]
    counts = switches + 1 + (_STAYS - 1) * torch.eye(states, dtype=pairs.dtype, device=pairs.device)
    return Regimes(dynamics, left_over / (chances.sum(dim=1) + 1)[..., None, None], _normalised(counts))


def filter_chain(logs: Tensor, transitions: Tensor) -> tuple[Tensor, Tensor]:
    """From (..., T, K) log likelihoods and an even start: each state's chance so far, and the log likelihood."""
    top = logs.amax(dim=-1, keepdim=True)
    likelihoods = (logs - top).exp()
    filtered = _normalised(_products(transitions[..., None, :, :] * likelihoods[..., None, :]).sum(dim=-2))
    predicted = F.pad(filtered[..., :-1, :], (0, 0, 1, 0), value=1 / logs.shape[-1]) @ transitions
    return filtered, ((predicted * likelihoods).sum(dim=-1).log() + top[..., 0]).sum(dim=-1)


def smooth_chain(filtered: Tensor, transitions: Tensor) -> Tensor:
    """(..., T, K) each state's chance given all steps, from the filtered ones: Kim's backward pass."""
    earlier = _normalised((filtered[..., :-1, :, None] * transitions[..., None, :, :]).mT)  # given the next state
    last = filtered[..., -1:, None, :].expand(*filtered.shape[:-2], 1, *transitions.shape[-2:])
    return _normalised(_products(torch.cat([last, earlier.flip(-3)], dim=-3))[..., 0, :]).flip(-2)


def _products(matrices: Tensor) -> Tensor:
    """The running products along the third axis from the end, each up to a factor, in log T rounds."""
    matrices, shift = matrices.clone(), 1
    while shift < matrices.shape[-3]:
        product = (matrices[..., :-shift, :, :, None] * matrices[..., shift:, None, :, :]).sum(dim=-2)
        matrices[..., shift:, :, :] = product / product.sum(dim=(-1, -2), keepdim=True)
        shift *= 2
    return matrices


def _normalised(weights: Tensor) -> Tensor:
    return weights / weights.sum(dim=-1, keepdim=True)


def filter_switching(evidence: Tensor, pull: Tensor, regimes: Regimes, tick: Tensor) -> tuple[Tensor, Tensor]:
    """Murphy's GPB2 filter: a Kalman step for each pair of states, collapsed to one Gaussian per state.

    Takes (T, R, R), (T, R), and (T,) steps on the clock. Returns (T, R) the factors as predicted before each step
    is seen, and (T, K) the states' chances after it.
    """
    dynamics, noise, transitions = regimes
    identity = torch.eye(pull.shape[1], dtype=pull.dtype, device=pull.device)
    predicted, filtered = torch.empty_like(pull), pull.new_empty(len(pull), len(dynamics))
    # The axes are: block, earlier state, later state, and the factors'.
    chance = pull.new_full((1, len(dynamics), 1), 1 / len(dynamics))
    mean, covariance = pull.new_zeros(1, 1, 1, pull.shape[1], 1), identity[None, None, None]
    for row, kept in overlapping_blocks(tick):
        j, h = evidence[row, None, None], pull[row, None, None, :, None]
        prior, spread, pair = dynamics @ mean, dynamics @ covariance @ dynamics.mT + noise, chance * transitions
        forecast = (pair[..., None] * prior[..., 0]).sum(dim=(1, 2)).expand(len(row), -1)
        growth, gradient = identity + spread @ j, h - j @ prior
        covariance = torch.linalg.solve(growth, spread.expand_as(growth))
        move = covariance @ gradient
        logs = ((h + gradient) * prior + gradient * move).sum(dim=(3, 4)) / 2 - growth.slogdet().logabsdet / 2
        logs = logs + pair.clamp(min=1e-300).log()

        chance, origin = logs.logsumexp(dim=1).softmax(dim=1)[..., None], logs.softmax(dim=1)[..., None, None]
        mean = (origin * (prior + move)).sum(dim=1, keepdim=True)
        apart = prior + move - mean
        mean, covariance = mean.transpose(1, 2), (origin * (covariance + apart @ apart.mT)).sum(dim=1)[:, :, None]
        covariance = (covariance + covariance.mT) / 2
        predicted[row[kept]], filtered[row[kept]] = forecast[kept], chance[kept, :, 0]
    return predicted, filtered
