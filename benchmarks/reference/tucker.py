"""The factorizations that SWTF is timed against, on a (links, window, days) tensor.

Each returns the factors and the core. All but `hosvd`, which is exact, find only the vectors that they keep.
"""

import torch
from sklearn.utils.extmath import randomized_svd
from torch import Tensor

Tucker = tuple[list[Tensor], Tensor]

_SPARE = 5  # vectors that the randomised solver carries beyond the rank


def unfold(tensor: Tensor, mode: int) -> Tensor:
    return tensor.movedim(mode, 0).flatten(1)


def with_core(tensor: Tensor, factors: list[Tensor]) -> Tucker:
    core = tensor
    for factor in factors:
        core = _times(factor.T, core.flatten(1)).view(-1, *core.shape[1:]).movedim(0, -1)
    return factors, core


def relative_error(tensor: Tensor, core: Tensor) -> float:
    """Of the reconstruction, for orthonormal factors."""
    return float((1 - (core.norm() / tensor.norm()) ** 2).sqrt())


def hosvd(tensor: Tensor, ranks: tuple[int, ...], by_gram: bool) -> Tucker:
    """By a full SVD of each unfolding, or by all the eigenvectors of its Gram matrix."""
    factors = []
    for mode, rank in enumerate(ranks):
        if by_gram:
            factors.append(_leading(_gram(tensor, mode), rank))
        else:  # tall, which is LAPACK's fast case
            factors.append(torch.linalg.svd(unfold(tensor, mode).T, full_matrices=False).Vh[:rank].T)
    return with_core(tensor, factors)


def truncated_hosvd(tensor: Tensor, ranks: tuple[int, ...], iterations: int) -> Tucker:
    """A randomised SVD with so many power iterations for the links, and Gram matrices for the two small modes."""
    small = (_leading(_gram(tensor, mode), ranks[mode]) for mode in (1, 2))
    return with_core(tensor, [_truncated(unfold(tensor, 0), ranks[0], iterations), *small])


def ota(tensor: Tensor, ranks: tuple[int, ...], iterations: int) -> Tucker:
    """Offline tensor analysis: from the truncated HOSVD, three rounds of fitting each factor to the other two."""
    (links, window, days), _ = truncated_hosvd(tensor, ranks, iterations)
    for _ in range(3):
        by_days = _times(tensor, days)
        links = torch.linalg.svd((window.T @ by_days).flatten(1), full_matrices=False).U[:, : ranks[0]]
        by_links = _times(links.T, tensor.flatten(1)).view(-1, *tensor.shape[1:])
        window = _leading(_gram(by_links @ days, 1), ranks[1])
        days = _leading(_gram(window.T @ by_links, 2), ranks[2])
    return [links, window, days], window.T @ by_links @ days


def dta(tensor: Tensor, ranks: tuple[int, ...], iterations: int, covariances: list[Tensor]) -> Tucker:
    """Dynamic tensor analysis. The `covariances` of the steps before fade by a tenth, and take this one in."""
    for mode, covariance in enumerate(covariances):
        covariance.mul_(0.9).add_(_gram(tensor, mode))
    small = map(_leading, covariances[1:], ranks[1:])
    return with_core(tensor, [_truncated(covariances[0], ranks[0], iterations), *small])


def bi_svd(unfolded: Tensor, left: Tensor) -> Tensor:
    """Algorithm I, to the letter."""
    right = torch.linalg.qr(_times(left.T, unfolded).T).Q
    return torch.linalg.qr(_times(right.T, unfolded.T).T).Q


def plain_swtf(tensor: Tensor, factors: list[Tensor]) -> Tucker:
    """Algorithm II, from the factors of the step before. The window's Gram matrix spares a copy of the tensor."""
    links, days = (bi_svd(unfold(tensor, mode), factors[mode]) for mode in (0, 2))
    return with_core(tensor, [links, torch.linalg.qr(_gram(tensor, 1) @ factors[1]).Q, days])


def _times(left: Tensor, right: Tensor) -> Tensor:
    """By NumPy, which is several times quicker than torch on some of these shapes."""
    return torch.from_numpy(left.numpy() @ right.numpy())


def _gram(tensor: Tensor, mode: int) -> Tensor:
    if mode == 1:
        return _times(tensor, tensor.mT).sum(dim=0)
    unfolded = unfold(tensor, mode)
    return _times(unfolded, unfolded.T)


def _leading(gram: Tensor, rank: int) -> Tensor:
    return torch.linalg.eigh(gram).eigenvectors[:, -rank:]


def _truncated(matrix: Tensor, rank: int, iterations: int) -> Tensor:
    left, _, _ = randomized_svd(matrix.numpy(), rank, n_oversamples=_SPARE, n_iter=iterations, random_state=0)
    return torch.from_numpy(left)
