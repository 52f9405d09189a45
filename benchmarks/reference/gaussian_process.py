"""The Gaussian-process stage, one slice after another: the paper's in scikit-learn, and ours in NumPy."""

import warnings

import numpy as np
import torch
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dtrsv
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RationalQuadratic, WhiteKernel
from torch import Tensor

from zoo.numerics.gaussian_process import Cells, Prior


def posterior_by_loop(cells: Cells) -> tuple[Tensor, None]:
    """With the paper's starting values and bounds, and a noise term since a week can hold several readings."""
    kernel = RationalQuadratic(1.0, 0.1, (0.1, 10), (0.1, 10)) + WhiteKernel(0.5, (0.01, 10))
    weeks = np.arange(cells.number.shape[1])
    means = np.zeros(cells.number.shape)
    for mean, number, total, squares in zip(means, *(part.numpy() for part in cells), strict=True):
        if number.any():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                fitted = GaussianProcessRegressor(kernel).fit(*points_of(number, total, squares))
            mean[:] = fitted.predict(weeks[:, None])
    return torch.from_numpy(means), None


def posterior_by_candidates(cells: Cells, prior: Prior) -> tuple[Tensor, None]:
    """Our model, with all its savings but the batches: tabled kernels, weekly means, 64 weeks to choose by."""
    tables, noises = prior.covariances.numpy(), prior.variances.numpy()
    means = np.zeros(cells.number.shape)
    for mean, *sums in zip(means, *(part.numpy() for part in cells), strict=True):
        weeks = np.flatnonzero(sums[0])
        if not len(weeks):
            continue
        number, total, squares = (part[weeks] for part in sums)
        average, some = total / number, slice(64)
        kernel, noise = _likeliest(tables, noises, weeks[some], number[some], average[some], squares[some])
        cross = tables[kernel, weeks]
        factor = cho_factor(cross[:, weeks] + np.diag(noises[noise] / number), check_finite=False)
        mean[:] = cho_solve(factor, average, check_finite=False) @ cross
    return torch.from_numpy(means), None


def _likeliest(
    tables: np.ndarray,
    noises: np.ndarray,
    weeks: np.ndarray,
    number: np.ndarray,
    average: np.ndarray,
    squares: np.ndarray,
) -> tuple[int, int]:
    """The positions of the kernel and the noise with the highest marginal likelihood."""
    factors = np.linalg.cholesky(tables[:, None, weeks[:, None], weeks] + noises[:, None, None] * np.diag(1 / number))
    whitened = np.array([[dtrsv(factor.T, average, trans=1) for factor in each] for each in factors])
    within = (squares - number * average**2).sum() / noises + (number - 1).sum() * np.log(noises)
    costs = (whitened**2 + 2 * np.log(factors.diagonal(axis1=2, axis2=3))).sum(axis=2) + within
    return divmod(int(costs.argmin()), len(noises))


def points_of(number: np.ndarray, total: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weeks and values with these sums. A Gaussian likelihood cannot tell them from the original points."""
    counts = number.round().astype(int)
    week = np.repeat(np.arange(len(counts)), counts)
    size = counts[week]
    offset = np.arange(len(week)) - (counts.cumsum() - counts)[week] - (size - 1) / 2
    scatter = np.maximum(squares[week] - total[week] ** 2 / size, 0)
    return week[:, None], total[week] / size + offset * np.sqrt(12 * scatter / np.maximum(size**3 - size, 1))
