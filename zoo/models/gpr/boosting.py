"""The paper's two comparisons with XGBoost: in place of the Gaussian processes, and of the classifier."""

from typing import Any

import torch
from torch import Tensor

from zoo.numerics.classifiers import FOREST_DEPTH, forest_of
from zoo.numerics.gaussian_process import Cells
from zoo.runtime.extras import import_extra

_TREES = 100  # XGBoost's default, as are its other settings


def library() -> Any:
    return import_extra("xgboost", "gpr with `xgboost`")


def _train(inputs: Tensor, targets: Tensor, weights: Tensor | None, **settings: Any) -> Any:
    table = library().DMatrix(
        inputs.cpu().numpy(), targets.cpu().numpy(), weight=None if weights is None else weights.cpu().numpy()
    )
    return library().train({"max_depth": FOREST_DEPTH, "nthread": torch.get_num_threads(), **settings}, table, _TREES)


def fit_forest(features: Tensor, labels: Tensor, importance: Tensor | None = None) -> Tensor:
    """XGBoost's classifier, as the tensor that `forest_odds` takes. So scoring needs no XGBoost."""
    booster = _train(features, labels.float(), importance, objective="binary:logistic", base_score=0.5)
    return forest_of(booster, FOREST_DEPTH).to(features.device)


def reconstruct(cells: Cells, daily: int, variance: bool = False) -> tuple[Tensor, Tensor | None]:
    """Like `gaussian_process.posterior`, by a booster per sensor on the weekday, the time of day and the week."""
    means = _regress(cells.number, cells.total, daily)
    if not variance:
        return means, None
    # Trees follow the readings that they saw, so the scatter is that of the odd weeks around the even ones' fit.
    odd = torch.arange(means.shape[1], device=means.device) % 2
    blind = _regress(cells.number * (1 - odd), cells.total, daily)
    scatter = ((cells.squares - 2 * blind * cells.total + cells.number * blind.square()) * odd).sum(dim=1).relu()
    return means, ((scatter + 1) / ((cells.number * odd).sum(dim=1) + 1))[:, None].repeat(1, len(odd))


def _regress(numbers: Tensor, totals: Tensor, daily: int) -> Tensor:
    sizes = (7, daily, numbers.shape[1])
    inputs = torch.cartesian_prod(*(torch.arange(size, device=numbers.device) for size in sizes)).float()
    means = torch.zeros_like(totals)
    for mean, number, total in zip(*(part.view(-1, len(inputs)) for part in (means, numbers, totals)), strict=True):
        if (seen := number > 0).any():
            booster = _train(inputs[seen], (total / number)[seen], number[seen], base_score=0.0)
            mean[:] = mean.new_tensor(booster.inplace_predict(inputs.cpu().numpy()))
    return means
