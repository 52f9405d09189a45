"""Approximate Bayesian computation by rejection, for many small normal samples at once."""

import torch
from torch import Tensor

from zoo.numerics.groups import Moments


def posterior_means(samples: Moments, draws: int, accepted: int, seed: int) -> tuple[Tensor, Tensor]:
    """(B,) each sample's μ and σ, under the priors of He et al.: μ ~ U(-0.5, 0.5) and σ ~ U(0.5, 1.5).

    Of `draws` simulated samples of the same size, those nearest in mean and population deviation are accepted.
    Samples of one size share their simulations, which depend on nothing but that size and `seed`.
    """
    means, deviations = torch.zeros_like(samples.mean), torch.ones_like(samples.mean)
    summaries = torch.stack([samples.mean, samples.deviation], dim=1)
    for size in samples.number[samples.number > 0].long().unique().tolist():
        generator = torch.Generator().manual_seed(seed * 2**20 + size)
        mu, sigma = torch.rand(2, draws, generator=generator, device="cpu").to(means)
        mu, sigma = mu - 0.5, sigma + 0.5
        simulated = mu + sigma * torch.randn(size, draws, generator=generator, device="cpu").to(means)
        theirs = torch.stack([simulated.mean(dim=0), simulated.std(dim=0, correction=0)], dim=1)
        for rows in (samples.number == size).nonzero()[:, 0].split(max(1, 2**21 // draws)):
            nearest = torch.cdist(summaries[rows], theirs).topk(accepted, largest=False, sorted=False).indices
            means[rows], deviations[rows] = mu[nearest].mean(dim=1), sigma[nearest].mean(dim=1)
    return means, deviations
