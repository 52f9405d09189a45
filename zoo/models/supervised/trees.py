"""Boosted trees on each cell's inputs and the means of its neighbours'. XGBoost grows them, and torch scores."""

from typing import Any

import numpy as np
import torch
from scipy.special import expit, logsumexp
from torch import Tensor

from zoo.models.supervised.examples import Examples
from zoo.models.supervised.inputs import Inputs
from zoo.numerics.classifiers import forest_odds, forest_of

_DEPTH, _BINS = 5, 64
_SETTINGS = {"max_depth": _DEPTH, "max_bin": _BINS, "eta": 0.08, "colsample_bynode": 0.2, "max_delta_step": 4}
_FEW = 500  # bags; with fewer, the next two shrink in proportion, or no tree would ever split
_LEAST_LEAF, _RIDGE = 8, 20
_GRAIN = 1024  # inputs are rounded to one over this, so that an error in the last bit takes no other branch
_FIRST_TREES, _PLAINLY_NORMAL = 30, -1.5  # a cell with lower log odds after these skips the rest, as most do
_CELLS = 2**16  # scored at a time


def fit(inputs: Inputs, examples: Examples, rounds: int, generator: torch.Generator) -> Tensor:
    import xgboost

    bags, normal, weights = examples
    present, stands_for, prior = (bags >= 0).cpu().numpy(), weights.cpu().numpy(), float(examples.prior)

    def slopes(margins: np.ndarray, _: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each cell of a bag answers for its share of the bag's odds."""
        in_bags, outside = np.full(present.shape, -np.inf), expit(margins[-len(normal) :] + prior)
        in_bags[present] = margins[: -len(normal)] + prior
        total = logsumexp(in_bags, axis=1, keepdims=True)
        pull, found = (np.exp(in_bags - total) * expit(-total)), expit(total)
        bend = pull * (found if present.shape[1] == 1 else np.maximum(found, 0.5))  # a bag's loss is not convex
        gradient = np.concatenate([-pull[present], stands_for * outside])
        return gradient, np.concatenate([bend[present], stands_for * outside * (1 - outside)])

    few, threads = min(1, len(bags) / _FEW), torch.get_num_threads()
    rows = _rows(inputs, torch.cat([bags[bags >= 0], normal])).cpu().numpy()
    seed = int(torch.randint(2**31, (), generator=generator, device="cpu"))
    settings = _SETTINGS | {"min_child_weight": _LEAST_LEAF * few, "lambda": _RIDGE * few, "base_score": 0}
    table = xgboost.QuantileDMatrix(rows, max_bin=_BINS, nthread=threads)
    booster = xgboost.train(settings | {"seed": seed, "nthread": threads}, table, rounds, obj=slopes)
    return forest_of(booster, _DEPTH).to(bags.device)


def odds(forest: Tensor, inputs: Inputs, cells: Tensor) -> Tensor:
    """(C,) log odds over the prior."""
    parts = []
    for some in cells.split(_CELLS):
        rows = _rows(inputs, some)
        parts.append(total := forest_odds(forest[:_FIRST_TREES], rows))
        if len(forest) > _FIRST_TREES and (doubtful := total > _PLAINLY_NORMAL).any():
            total[doubtful] += forest_odds(forest[_FIRST_TREES:], rows[doubtful])
    return torch.cat(parts)


def _rows(inputs: Inputs, cells: Tensor) -> Tensor:
    return inputs.flat(cells).mul_(_GRAIN).round_().div_(_GRAIN)
