"""The paper's Gaussian-process stage: scikit-learn, one slice after another."""

import warnings

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RationalQuadratic, WhiteKernel
from torch import Tensor

from zoo.numerics.gaussian_process import Cells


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


def points_of(number: np.ndarray, total: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weeks and values with these sums. A Gaussian likelihood cannot tell them from the original points."""
    counts = number.round().astype(int)
    week = np.repeat(np.arange(len(counts)), counts)
    size = counts[week]
    offset = np.arange(len(week)) - (counts.cumsum() - counts)[week] - (size - 1) / 2
    scatter = np.maximum(squares[week] - total[week] ** 2 / size, 0)
    return week[:, None], total[week] / size + offset * np.sqrt(12 * scatter / np.maximum(size**3 - size, 1))
