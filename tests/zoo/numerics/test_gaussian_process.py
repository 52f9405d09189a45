import numpy as np
import pytest
import torch
from gpytorch import kernels
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as reference
from sklearn.linear_model import LogisticRegression

from benchmarks.reference.gaussian_process import posterior_by_candidates
from zoo.numerics.classifiers import fit_logistic, fit_perceptron, perceptron_odds
from zoo.numerics.gaussian_process import Cells, Prior, covariance, posterior

WEEKS = torch.arange(30)
KERNELS = [
    (kernels.RQKernel, {"lengthscale": 2.0, "alpha": 0.3}, reference.RationalQuadratic(2.0, 0.3)),
    (kernels.RBFKernel, {"lengthscale": 3.0}, reference.RBF(3.0)),
    (kernels.MaternKernel, {"lengthscale": 0.7}, reference.Matern(0.7, nu=2.5)),
    (kernels.PeriodicKernel, {"lengthscale": 0.25, "period_length": 13.0}, reference.ExpSineSquared(0.5, 13.0)),
]


def processes(sizes):
    """Points, several to a week, and their cells."""
    random = np.random.default_rng(0)
    weeks = [random.integers(30, size=size) for size in sizes]
    points = [(x, np.sin(x / random.uniform(0.5, 5)) + random.normal(0, random.uniform(0.3, 1), len(x))) for x in weeks]
    sums = [[np.bincount(x, y**power, 30) for x, y in points] for power in range(3)]
    return points, Cells(*torch.tensor(np.array(sums, dtype=float)))


def scikit_learn(kernel, noise, x, y):
    return GaussianProcessRegressor(kernel + reference.WhiteKernel(noise), optimizer=None).fit(x[:, None], y)


@pytest.mark.parametrize(("cls", "hyperparameters", "kernel"), KERNELS)
def test_posteriors_match_scikit_learn(cls, hyperparameters, kernel):
    points, cells = processes([40, 1, 7, 90, 0])
    prior = Prior(covariance(cls, hyperparameters, WEEKS)[None], torch.tensor([0.4], dtype=torch.float64))
    means, variances = posterior(cells, prior, variance=True)
    for (x, y), mean, variance in zip(points[:-1], means, variances, strict=False):
        expected, deviation = scikit_learn(kernel, 0.4, x, y).predict(WEEKS[:, None].numpy(), return_std=True)
        np.testing.assert_allclose(mean, expected, atol=1e-6)
        np.testing.assert_allclose(variance, deviation**2, atol=1e-6)
    np.testing.assert_allclose(torch.stack([means[-1], variances[-1] - 1.4]), 0, atol=1e-9)  # the prior


def test_each_process_takes_the_likeliest_candidate():
    points, cells = processes([60] * 12)
    tables = torch.stack([covariance(cls, hyperparameters, WEEKS) for cls, hyperparameters, _ in KERNELS])
    prior = Prior(tables, torch.tensor([0.2, 0.8], dtype=torch.float64))
    means, _ = posterior(cells, prior)
    torch.testing.assert_close(posterior_by_candidates(cells, prior)[0], means)  # the loop that it is timed against
    for (x, y), mean in zip(points, means, strict=True):
        fits = [scikit_learn(kernel, noise, x, y) for *_, kernel in KERNELS for noise in (0.2, 0.8)]
        best = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
        np.testing.assert_allclose(mean, best.predict(WEEKS[:, None].numpy()), atol=1e-6)


def test_the_classifiers():
    generator = torch.Generator().manual_seed(0)
    features = torch.randn(2000, 3, generator=generator)
    labels = features[:, 0] + torch.randn(2000, generator=generator) > 2
    fitted = LogisticRegression(tol=1e-10).fit(features.double(), labels)
    np.testing.assert_allclose(fit_logistic(features, labels), [*fitted.coef_[0], *fitted.intercept_], atol=1e-4)
    ring = features.norm(dim=1) > 2
    weights = fit_perceptron(features, ring, torch.ones(2000), generator)
    assert ((perceptron_odds(weights, features) > 0) == ring).float().mean() > 0.98
