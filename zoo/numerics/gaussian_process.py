"""Many small Gaussian processes whose inputs all come from one set of weeks.

So every covariance matrix is a part of one table, which GPyTorch computes once per candidate set of
hyperparameters. Each process takes the candidate with the highest marginal likelihood.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import torch
from gpytorch import kernels, settings
from gpytorch.distributions import MultivariateNormal
from torch import Tensor

_BATCH_ENTRIES = 2**20
_WEEKS_TO_CHOOSE_BY = 64  # the first so many observed weeks rank the candidates; the posterior uses all
_NOISES = (0.2, 0.8)
_LENGTHS = (0.3, 2.0, 10.0)
_CANDIDATES: dict[str, tuple[type, dict[str, tuple[float, ...]]]] = {
    "rational_quadratic": (kernels.RQKernel, {"lengthscale": _LENGTHS, "alpha": (0.1, 1.0)}),
    "rbf": (kernels.RBFKernel, {"lengthscale": (0.3, 1.0, 2.0, 4.0, 10.0)}),
    "matern": (kernels.MaternKernel, {"lengthscale": (0.3, 1.0, 2.0, 4.0, 10.0)}),
    "exp_sine": (kernels.PeriodicKernel, {"lengthscale": (0.1, 1.0), "period_length": (4.35, 13.0, 52.18)}),
}


class Cells(NamedTuple):
    """The observations of B processes in W weeks, summed per week: (B, W) each."""

    number: Tensor
    total: Tensor
    squares: Tensor


class Prior(NamedTuple):
    """Candidates: each of (K, W, W) `covariances` with each of (V,) noise `variances`."""

    covariances: Tensor
    variances: Tensor


def candidates(kernel: str, weeks: Tensor) -> Prior:
    """A grid within the bounds of He et al., for data of unit variance."""
    cls, grid = _CANDIDATES[kernel]
    tables = [covariance(cls, dict(zip(grid, values, strict=True)), weeks) for values in product(*grid.values())]
    return Prior(torch.stack(tables), tables[0].new_tensor(_NOISES))


def covariance(cls: type, hyperparameters: dict[str, float], weeks: Tensor) -> Tensor:
    with weeks.device, torch.no_grad():
        kernel = cls().double()
        kernel.initialize(**{name: torch.tensor(value, dtype=torch.float64) for name, value in hyperparameters.items()})
        return kernel(weeks.double()).to_dense()


def posterior(cells: Cells, prior: Prior, variance: bool = False) -> tuple[Tensor, Tensor | None]:
    """(B, W) each process's posterior mean in every week and, if asked for, the variance of a new observation."""
    means = torch.zeros_like(cells.total)
    variances = torch.empty_like(means) if variance else None
    for members, weeks in _batches(cells.number):
        number, total, squares = (part[members[:, None], weeks] for part in cells)
        present, average = number > 0, total / number.clamp(min=1)
        pairs = weeks[:, :, None] * means.shape[1] + weeks[:, None, :]
        some = slice(_WEEKS_TO_CHOOSE_BY)
        kernel, noise = _most_likely(prior, pairs[:, some, some], number[:, some], average[:, some], squares[:, some])

        # The mean of n observations in a week is one observation with an n-th of the noise.
        gram = prior.covariances.take(pairs + kernel[:, None, None] * means.shape[1] ** 2)
        factor = torch.linalg.cholesky(_with_noise(gram, number, noise[:, None]))
        weights = torch.zeros_like(means[members]).scatter_(
            1, weeks, torch.cholesky_solve(average[..., None], factor)[..., 0]
        )
        for choice, table in enumerate(prior.covariances):
            means[members[kernel == choice]] = weights[kernel == choice] @ table
        if variances is not None:
            cross = prior.covariances[kernel[:, None], weeks] * present[..., None]
            explained = torch.linalg.solve_triangular(factor, cross, upper=False).square().sum(dim=1)
            variances[members] = prior.covariances.diagonal(dim1=1, dim2=2)[kernel] - explained + noise[:, None]
    return means, variances


def _batches(number: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """Processes of like size, and (batch, n) the weeks that each has observed, padded with others."""
    sizes, order = (number > 0).sum(dim=1).sort(descending=True, stable=True)
    first = 0
    while first < len(order):
        size = max(1, int(sizes[first]))
        members = order[first : first + max(1, min(_BATCH_ENTRIES // size**2, 256))]
        yield members, (number[members] == 0).to(torch.uint8).argsort(dim=1, stable=True)[:, :size]
        first += len(members)


def _with_noise(gram: Tensor, number: Tensor, noise: Tensor) -> Tensor:
    """Padding gets a unit variance and no covariance, so it changes nothing."""
    present = (number > 0).to(gram.dtype)
    noisy = (gram * present[:, :, None]).mul_(present[:, None, :])
    noisy.diagonal(dim1=1, dim2=2).add_(torch.where(number > 0, noise / number, 1))
    return noisy


def _most_likely(
    prior: Prior, pairs: Tensor, number: Tensor, average: Tensor, squares: Tensor
) -> tuple[Tensor, Tensor]:
    """(batch,) the position of each process's best covariance, and its best noise variance."""
    scatter = (squares - number * average.square()).sum(dim=1)  # within weeks, which only the noise explains
    repeats = (number - 1).clamp(min=0).sum(dim=1)
    number, average = number.float(), average.float()  # enough to rank candidates
    likelihoods = []
    with settings.fast_computations(log_prob=False):
        for table in prior.covariances.float():
            gram = table.take(pairs)
            for noise in prior.variances:
                marginal = MultivariateNormal(torch.zeros_like(average), _with_noise(gram, number, noise.float()))
                likelihoods.append(marginal.log_prob(average) - (scatter / noise + repeats * noise.log()) / 2)
    best = torch.stack(likelihoods).argmax(dim=0)
    return best // len(prior.variances), prior.variances[best % len(prior.variances)]
