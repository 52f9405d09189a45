"""Sections 4.2 to 4.4: a Gaussian process per slice, and the features that its reconstruction gives."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import torch
from torch import Tensor

from datamodules.clock import DAY, WEEK
from zoo.inputs.readings import Readings
from zoo.models.gpr import boosting
from zoo.models.gpr.description import Description, by_sensor
from zoo.models.gpr.engineering import Engineered
from zoo.numerics.gaussian_process import Cells, candidates, posterior

KERNELS = ("rational_quadratic", "rbf", "matern", "exp_sine")
Series = Literal["mean", "deviation"] | None

_PERCENTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_CELLS_AT_ONCE = 2**19


def describe(readings: Readings, method: str, reach: int, series: Series = None) -> Description:
    """`method` is one of `KERNELS`, or `xgboost`."""
    weeks, variance = torch.unique(readings.clock // WEEK), series == "deviation"
    if method == "xgboost":
        regress = partial(boosting.reconstruct, daily=readings.slots_in(DAY), variance=variance)
    else:
        regress = partial(posterior, prior=candidates(method, weeks), variance=variance)
    work = partial(describe_with, regress, reach=reach, series=series)
    return by_sensor(work, readings, max(1, _CELLS_AT_ONCE // (readings.slots_in(WEEK) * len(weeks))))


def describe_with(
    regress: Callable[[Cells], tuple[Tensor, Tensor | None]], readings: Readings, reach: int, series: Series = None
) -> Description:
    """The features are the rule's distance, and then z and the five percentiles of equation 4.6."""
    data = Engineered(readings)
    cells = data.augmented(reach)
    mean, variance = regress(cells)
    complete = torch.where(cells.number > 0, cells.total / cells.number, mean)
    centre = complete.mean(dim=1, keepdim=True)
    # A posterior mean is smoother than readings are. The part that it lacks is taken from the data's own scatter.
    missed = cells.squares - 2 * centre * (cells.total - cells.number * mean) - cells.number * mean.square()
    missed = (missed.sum(dim=1, keepdim=True).relu() + 1) / (cells.number.sum(dim=1, keepdim=True) + 1)
    deviation = (mean.var(dim=1, correction=0, keepdim=True) + missed).sqrt()
    percentiles = (complete.quantile(complete.new_tensor(_PERCENTILES), dim=1).T - centre) / deviation
    distance = (data.normalised[:, None] - centre[data.slice]) / deviation[data.slice]
    features = torch.cat([distance, distance, percentiles[data.slice]], dim=1).abs()
    if variance is not None:
        return Description(features, data.in_units(variance.sqrt(), difference=True))
    return Description(features, data.in_units(mean) if series else None)


def compare_kernels(readings: Readings, reach: int, generator: torch.Generator, repeats: int = 5) -> dict[str, float]:
    """Section 4.3: each kernel's mean absolute error in 3-fold cross-validation over the weeks of every slice."""
    data = Engineered(readings)
    cells = data.augmented(reach)
    priors = {kernel: candidates(kernel, data.weeks) for kernel in KERNELS}
    errors = dict.fromkeys(KERNELS, 0.0)
    for _ in range(repeats):
        folds = torch.randint(3, cells.number.shape, generator=generator, device="cpu").to(data.weeks.device)
        for held in (folds == fold for fold in range(3)):
            tested = held & (cells.number > 0)
            for kernel, prior in priors.items():
                mean, _ = posterior(Cells(*(part * ~held for part in cells)), prior)
                errors[kernel] += float((mean - cells.total / cells.number)[tested].abs().sum())
    return {kernel: error / max(1, repeats * int((cells.number > 0).sum())) for kernel, error in errors.items()}
