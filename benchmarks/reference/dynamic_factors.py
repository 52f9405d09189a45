"""LRDTL's Algorithm 1 done plainly: a linear solve for U, and preconditioned conjugate gradients for V and for W.

The paper does not name its preconditioners. Each of these two is quicker here than Jacobi's.
"""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from scipy.linalg import cho_solve_banded, cholesky_banded
from torch import Tensor

from zoo.numerics.dynamic_factors import Factors, Problem

Map = Callable[[Tensor], Tensor]

_QUICKEST = 0.5  # of the inner tolerances 0.9, 0.5, 0.1 and 0.01, this one lowered the loss fastest


def conjugate_gradients(apply: Map, precondition: Map, right: Tensor, start: Tensor, tolerance: float) -> Tensor:
    """From the last solution, until its residual has shrunk by `tolerance`."""
    solution, residual = start, right - apply(start)
    direction = precondition(residual)
    size = first = (residual * direction).sum()
    while size > tolerance**2 * first:
        image = apply(direction)
        length = size / (direction * image).sum()
        solution, residual = solution + length * direction, residual - length * image
        preconditioned, before = precondition(residual), size
        size = (residual * preconditioned).sum()
        direction = preconditioned + size / before * direction
    return solution


def kronecker(problem: Problem, mixing: Tensor) -> Map:
    """The inverse of `V -> XᵀX V mixing + V / η`, which is equation 11 with the weights' products averaged."""
    (values, vectors), (strengths, rotation) = problem.input_spectrum, torch.linalg.eigh(mixing)
    scale = values[:, None] * strengths + 1 / problem.eta
    return lambda residual: vectors @ (vectors.T @ residual @ rotation / scale) @ rotation.T


def pentadiagonal(diagonal: Tensor, beta: float) -> Map:
    """The inverse of equation 13 without the terms between components. `diagonal` is (T, R), before smoothing."""
    steps, rank = diagonal.shape
    bands = diagonal.new_zeros(3, rank, steps)
    bands[0] = diagonal.T
    for apart, products in enumerate(((1, 4, 1), (-2, -2), (1,))):
        for first, product in enumerate(products):
            bands[apart, :, first : first + steps - 2] += beta * product
    factor = cholesky_banded(bands.flatten(1).numpy(), lower=True, check_finite=False)

    def solve(residual: Tensor) -> Tensor:
        flat = cho_solve_banded((factor, True), residual.T.flatten().numpy(), check_finite=False)
        return torch.from_numpy(flat).view(rank, steps).T.contiguous()

    return solve


def plain_sweep(problem: Problem, factors: Factors, tolerance: float = 1e-5) -> Factors:
    """For data without gaps or breaks, whose first row is unused."""
    x, y, eta, beta = problem.inputs, problem.targets, problem.eta, problem.smoothing.beta
    _, v, w = factors
    assert x is not None and v is not None
    drive = (x @ v) * w
    u = torch.linalg.solve(drive.T @ drive + torch.eye(w.shape[1]) / eta, drive.T @ y).T
    gram, pulled = u.T @ u, y @ u

    def sylvester(d: Tensor) -> Tensor:
        return x.T @ ((((x @ d) * w) @ gram) * w) + d / eta

    v = conjugate_gradients(sylvester, kronecker(problem, gram * (w.T @ w) / len(w)), x.T @ (pulled * w), v, tolerance)
    p = x @ v

    def curvature(d: Tensor) -> Tensor:
        return ((p * d) @ gram) * p + d / eta + beta * F.pad(d.diff(n=2, dim=0), (0, 0, 2, 2)).diff(n=2, dim=0)

    by_component = pentadiagonal(p.square() * gram.diagonal() + 1 / eta, beta)
    return Factors(u, v, conjugate_gradients(curvature, by_component, pulled * p, w, tolerance))


def plain_alternate(problem: Problem, rank: int, on_step: Callable[..., None], rescale: bool = False) -> None:
    """Sweep until the paper's stopping rule holds. `rescale` adds our balancing of the factors, which it lacks."""
    factors = problem.start(rank)
    loss = float(problem.loss(factors))
    while True:
        factors, before = plain_sweep(problem, factors, _QUICKEST), loss
        factors = problem.balanced(factors) if rescale else factors
        loss = float(problem.loss(factors))
        on_step(loss=loss)
        if before - loss < max(1e-6, 1e-4 * loss):
            return
