"""Split a matrix into a low-rank and a sparse part by ADMM (Wang et al., Algorithm 2)."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor


class Parts(NamedTuple):
    low_rank: Tensor
    sparse: Tensor
    converged: bool


def decompose(
    matrix: Tensor,
    observed: Tensor,
    shrink: Callable[[Tensor, float], Tensor],
    *,
    gamma: float,
    first_threshold: float,
    growth: float = 1.1,
    tolerance: float = 1e-5,
    max_iterations: int = 300,
    on_step: Callable[..., None] | None = None,
) -> Parts:
    """Minimise `‖L‖ + gamma ‖S‖₁` subject to `L + S = matrix` on the observed entries.

    Args:
        matrix: (N, T). Its unobserved entries are only a first guess at L.
        observed: (N, T), boolean.
        shrink: The proximal operator of the norm on L.
        gamma: The weight of the sparse part.
        first_threshold: 1/ρ in the first iteration.
        growth: The factor by which ρ grows in each iteration.
        tolerance: Stop when `‖matrix - L - S‖ / ‖matrix‖` is smaller (equation 17).
        max_iterations: Give up after this many iterations.
        on_step: Called after each iteration with that ratio as `residual`.
    """
    size = float(torch.linalg.norm(matrix * observed))
    low_rank, sparse, dual = matrix, torch.zeros_like(matrix), torch.zeros_like(matrix)  # dual is E/ρ
    if size == 0:
        return Parts(low_rank, sparse, converged=True)
    threshold, missing = first_threshold, None if observed.all() else ~observed
    for _ in range(max_iterations):
        shifted = matrix + dual
        target = shifted - sparse
        # By equation 16, E stays zero where nothing was observed, and M - S is the last L there.
        low_rank = shrink(target if missing is None else torch.where(missing, low_rank, target), threshold)
        departure = shifted.sub_(low_rank)
        if missing is not None:
            departure.masked_fill_(missing, 0)
        # Soft thresholding gives S (equation 11), and what it clips off is the next E/ρ.
        clipped = departure.clamp(-gamma * threshold, gamma * threshold)
        sparse = departure.sub_(clipped)
        residual = float(torch.linalg.norm(dual.sub_(clipped))) / size
        dual = clipped.div_(growth)
        threshold /= growth
        if on_step:
            on_step(residual=residual)
        if residual < tolerance:
            return Parts(low_rank, sparse, converged=True)
    return Parts(low_rank, sparse, converged=False)
