"""What the other sensors say of each one: a factor model of the standardised residuals."""

import torch
from torch import Tensor

_MOST_FACTORS, _MOST_ROWS = 16, 4000


def learn_loadings(residuals: Tensor) -> tuple[Tensor, Tensor]:
    """From (T, N) residuals, zero where missing: (N, factors) loadings, and (N,) the variance that they leave.

    A few rounds of subspace iteration take time linear in both sides.
    """
    sensors = residuals.shape[1]
    sample = residuals[:: len(residuals) // _MOST_ROWS + 1].clamp(-4, 4)
    basis = torch.randn(
        sensors, min(_MOST_FACTORS, sensors // 4), generator=torch.Generator().manual_seed(0), device="cpu"
    ).to(sample.device)
    for _ in range(4):
        basis = torch.linalg.qr(sample.T @ (sample @ basis)).Q
    projected = sample @ basis
    power, rotation = torch.linalg.eigh(projected.T @ projected / len(sample))
    variance = torch.linalg.vector_norm(sample, dim=0).square() / len(sample)
    noise = (variance.sum() - power.sum()) / (sensors - len(power))
    loadings = basis @ rotation * (power - noise).relu().sqrt()
    return loadings, (variance - loadings.square().sum(dim=1)).clamp(min=0.1)


def weights_of(loadings: Tensor, noise: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """`(r @ into @ back - own r) / (1 - own)` is each sensor's residual as all the others predict it."""
    into = loadings / noise[:, None]
    identity = torch.eye(loadings.shape[1], device=loadings.device)
    back = torch.linalg.solve(identity + loadings.T @ into, loadings.T)
    return into, back, (into * back.T).sum(dim=1).clamp(max=0.95)
