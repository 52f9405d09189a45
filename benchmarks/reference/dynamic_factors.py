"""LRDTL's Algorithm 1 done plainly: a linear solve for U, and vectorised conjugate gradients for V and for W."""

from collections.abc import Callable, Iterator

import torch
import torch.nn.functional as F
from torch import Tensor

from zoo.numerics.dynamic_factors import Factors, Problem


def conjugate_gradients(apply: Callable[[Tensor], Tensor], right: Tensor, start: Tensor) -> Tensor:
    """From the last solution, to SciPy's default tolerance, in at most 200 steps."""
    solution, residual = start, right - apply(start)
    direction, size, enough = residual, residual.square().sum(), 1e-10 * right.square().sum()
    for _ in range(200):
        if size <= enough:
            break
        image = apply(direction)
        length = size / (direction * image).sum()
        solution, residual, before = solution + length * direction, residual - length * image, size
        size = residual.square().sum()
        direction = residual + size / before * direction
    return solution


def plain_sweep(problem: Problem, factors: Factors) -> Factors:
    """For data without gaps or breaks, whose first row is unused."""
    x, y, eta, beta = problem.inputs, problem.targets, problem.eta, problem.smoothing.beta
    _, v, w = factors
    assert x is not None and v is not None
    drive = (x @ v) * w
    u = torch.linalg.solve(drive.T @ drive + torch.eye(w.shape[1]) / eta, drive.T @ y).T
    gram, pulled = u.T @ u, y @ u
    v = conjugate_gradients(lambda d: x.T @ ((((x @ d) * w) @ gram) * w) + d / eta, x.T @ (pulled * w), v)
    p = x @ v

    def curvature(d: Tensor) -> Tensor:
        return ((p * d) @ gram) * p + d / eta + beta * F.pad(d.diff(n=2, dim=0), (0, 0, 2, 2)).diff(n=2, dim=0)

    return Factors(u, v, conjugate_gradients(curvature, pulled * p, w))


def plain_losses(problem: Problem, rank: int) -> Iterator[float]:
    """The loss after each sweep, until the paper's stopping rule holds."""
    factors = problem.start(rank)
    loss = float(problem.loss(factors))
    while True:
        factors, before = plain_sweep(problem, factors), loss
        loss = float(problem.loss(factors))
        yield loss
        if before - loss < max(1e-6, 1e-4 * loss):
            return
