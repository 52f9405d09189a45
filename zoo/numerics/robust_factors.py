"""Low-rank parts of a fixed rank, `L = UV`, for the baselines of Wang et al."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from zoo.numerics.batches import outer_rows
from zoo.numerics.repeatable import lower_median
from zoo.numerics.robust_pca import Parts
from zoo.numerics.shrinkage import shrink_matrix

_DUAL_STEPS = 3


class SmoothShrinkage:
    """The proximal operator of `(‖U‖² + ‖V‖²) / 2` plus a penalty on the differences of `L = UV` over `lag` steps.

    The penalty is `weight` times their ℓ1 norm or, if `squared`, half their squared ℓ2 norm. Under a fixed dual
    variable for it, the best U and V are a truncated singular value thresholding. Each call takes a few steps of
    dual ascent from where the last one stopped, so one instance serves one decomposition.
    """

    def __init__(self, rank: int, lag: int, weight: float, squared: bool) -> None:
        self.rank, self.lag, self.weight, self.squared = rank, lag, weight, squared
        self.dual: Tensor | None = None

    def __call__(self, matrix: Tensor, threshold: float) -> Tensor:
        lag, step = self.lag, 1 / (4 * threshold)  # a difference at most doubles a norm
        dual = torch.zeros_like(matrix[:, lag:]) if self.dual is None else self.dual
        for _ in range(_DUAL_STEPS):
            pull = F.pad(dual, (lag, 0)).sub_(F.pad(dual, (0, lag)))
            low_rank = shrink_matrix(matrix - threshold * pull, threshold, self.rank)
            dual = dual + step * (low_rank[:, lag:] - low_rank[:, :-lag])
            dual = dual / (1 + step / self.weight) if self.squared else dual.clamp_(-self.weight, self.weight)
        self.dual = dual
        return low_rank


def factorise_robustly(
    matrix: Tensor,
    observed: Tensor,
    rank: int,
    ridge: float,
    tolerance: float = 1e-5,
    max_iterations: int = 300,
    on_step: Callable[..., None] | None = None,
) -> Parts:
    """Minimise `‖matrix - UV‖₁ + ridge (‖U‖² + ‖V‖²) / 2` on the observed entries of an (N, T) matrix.

    This is PRMF's conditional EM: Laplace noise is Gaussian noise of unknown variances, so each step is a ridge
    regression with weights `1 / |residual|`. It stops when the loss falls by less than `tolerance` of itself.
    """
    middle = lower_median(matrix, dim=1)[:, None]
    reach = 3 * (matrix - middle).abs().mean(dim=1, keepdim=True)  # or a spike would start as a factor of its own
    left, singular, right = torch.linalg.svd(matrix.clamp(middle - reach, middle + reach), full_matrices=False)
    left, right = (vectors[:, :rank] * singular[:rank].sqrt() for vectors in (left, right.T))
    floor = 1e-6 * float(matrix.abs().mean()) or 1.0
    residual, loss, converged = (matrix - left @ right.T).abs() * observed, float("inf"), False
    for _ in range(max_iterations):
        right = _regress(matrix.T, (observed / residual.clamp(min=floor)).T, left, ridge)
        left = _regress(matrix, observed / (matrix - left @ right.T).abs().clamp(min=floor), right, ridge)
        left, right = _balance(left, right)
        residual = (matrix - left @ right.T).abs() * observed
        before, loss = loss, float(residual.sum() + ridge * (left.square().sum() + right.square().sum()) / 2)
        if on_step:
            on_step(loss=loss)
        if converged := before - loss <= tolerance * loss:
            break
    return Parts(left @ right.T, (matrix - left @ right.T) * observed, converged)


def _regress(targets: Tensor, weights: Tensor, design: Tensor, ridge: float) -> Tensor:
    """(K, R) the weighted ridge regression of each of K rows of `targets` on one (P, R) `design`."""
    grams = (weights @ outer_rows(design)).unflatten(1, (-1, design.shape[1]))
    grams.diagonal(dim1=1, dim2=2).add_(ridge)
    return torch.linalg.solve(grams, (weights * targets) @ design)


def _balance(left: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
    """The factors of the same product that cost least. Reweighting alone takes very long to find them."""
    (first, above), (second, below) = torch.linalg.qr(left), torch.linalg.qr(right)
    u, singular, vh = torch.linalg.svd(above @ below.T)
    return first @ u * singular.sqrt(), second @ vh.T * singular.sqrt()
