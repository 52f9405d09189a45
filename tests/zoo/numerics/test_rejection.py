import numpy as np
import torch

from zoo.numerics.groups import moments
from zoo.numerics.rejection import posterior_means


def test_it_approaches_the_exact_posterior_and_so_the_planted_parameters():
    sizes, planted = [1, 3, 12, 400], [0.3, 1.3]
    group = torch.arange(4).repeat_interleave(torch.tensor(sizes))
    values = planted[0] + planted[1] * torch.randn(len(group), dtype=torch.float64)
    ours = torch.stack(posterior_means(moments(values, group, 5, correction=0), 50_000, 500, seed=0), dim=1)

    grid = torch.cartesian_prod(torch.linspace(-0.5, 0.5, 101), torch.linspace(0.5, 1.5, 101)).double()
    logs = torch.distributions.Normal(*grid.T).log_prob(values[:, None])
    exact = torch.stack([logs[group == each].sum(dim=0).softmax(dim=0) @ grid for each in range(5)])
    np.testing.assert_allclose(ours, exact, atol=0.05)
    np.testing.assert_allclose(ours[3], planted, atol=0.15)
