"""The factorizations that SWTF is timed against, from scratch on a (links, window, days) tensor."""

import torch
from torch import Tensor


def hosvd(tensor: Tensor, ranks: tuple[int, ...], by_gram: bool) -> tuple[list[Tensor], Tensor]:
    """The factors and the core, by an SVD of each unfolding or by the eigenvectors of its Gram matrix."""
    factors = []
    for mode, rank in enumerate(ranks):
        unfolded = tensor.movedim(mode, 0).flatten(1)
        if by_gram:
            factors.append(torch.linalg.eigh(unfolded @ unfolded.T).eigenvectors[:, -rank:])
        else:  # tall, which is LAPACK's fast case
            factors.append(torch.linalg.svd(unfolded.T, full_matrices=False).Vh[:rank].T)
    core = tensor
    for factor in factors:
        core = torch.tensordot(core, factor, dims=([0], [0]))
    return factors, core


def bi_svd(unfolded: Tensor, left: Tensor) -> Tensor:
    """Algorithm I, to the letter."""
    return torch.linalg.qr(unfolded @ torch.linalg.qr(unfolded.T @ left).Q).Q
