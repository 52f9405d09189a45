"""Beyond the paper: one Gaussian process per sensor, whose covariance comes from the other sensors.

The covariance has low rank, so the process is fitted as a Bayesian linear regression. Its terms are the
shapes of the training sensors' weeks, their common movements, a free daily pattern and a slow drift.
"""

import math
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor

from datamodules.clock import DAY, HOUR, WEEK
from zoo.inputs.readings import Readings
from zoo.models.gpr.description import Description, by_sensor
from zoo.models.gpr.reference import Reference, softened
from zoo.models.gpr.slicewise import Series
from zoo.numerics.groups import group_sum, slopes

_DRIFT_KNOTS = 24
_LONG_SLICE = 20  # weeks
_PRIOR_DAILY, _PRIOR_DRIFT, _PRIOR_SIZE, _PRIOR_NOISE = 0.05, 0.04, 0.2, 0.1


class _Terms:
    """The (T, ·) terms of the regression and the groups of steps, which are the same for every sensor."""

    def __init__(self, readings: Readings, reference: Reference) -> None:
        self.slot, self.slots = readings.slot(WEEK), readings.slots_in(WEEK)
        self.hour = readings.weekend * 24 + readings.clock % DAY // HOUR
        self.when = (
            (readings.clock - readings.clock.min()) / (readings.clock.max() - readings.clock.min() + 1)
        ).float()
        seconds = torch.arange(self.slots, device=self.slot.device) * readings.step
        hours = F.one_hot((seconds >= 5 * DAY) * 24 + seconds % DAY // HOUR, 48)
        self.profile = reference.profile
        daily = _PRIOR_DAILY * softened(self.profile)[:, None] * hours
        self.weekly = torch.cat([reference.shapes, _PRIOR_SIZE * self.profile[:, None], daily], dim=1)
        knots = max(2, min(_DRIFT_KNOTS, readings.days // 14))
        tents = (1 - (self.when[:, None] * (knots - 1) - torch.arange(knots, device=self.slot.device)).abs()).relu()
        self.moving = torch.cat([reference.factors, _PRIOR_DRIFT * tents], dim=1)
        self.steps = torch.bincount(self.slot, minlength=self.slots).clamp(min=1)


def describe(readings: Readings, reference: Reference, series: Series = None) -> Description:
    reference = reference.at(readings.clock)
    own, curves = by_sensor(partial(_describe_sensor, _Terms(readings, reference), series), readings, chunk=1)
    row = readings.observed.T.nonzero()[:, 1]
    signed = own[:, 1].clamp(-4, 4)
    day = torch.unique(readings.clock // DAY, return_inverse=True)[1]
    others = [_among_others(signed, row), _among_others(signed, day[row])]
    # Agreement with the others is what counts, whichever way they all went.
    mood, side = reference.mood[row], signed.sign()
    same_way = torch.where(side > 0, mood[:, 1], mood[:, 2]).sqrt()
    shared = [mood[:, 0] * side / 2, 2 * same_way, mood[:, 3], *(mean * side / 2 for mean in others)]
    squashed = [own[:, :1], torch.asinh(own[:, 1:]), torch.stack(shared, dim=1)]
    return Description(torch.cat(squashed, dim=1).float(), curves)


def _among_others(values: Tensor, group: Tensor) -> Tensor:
    """(P,) the mean of the other points in each point's group, shrunk toward zero where they are few."""
    groups = int(group.max()) + 1 if len(group) else 0
    return (group_sum(values, group, groups)[group] - values) / torch.bincount(group, minlength=groups)[group]


def _describe_sensor(terms: _Terms, series: Series, readings: Readings) -> Description:
    row = readings.observed[:, 0].nonzero()[:, 0]
    size = readings.values[row, 0].abs().mean().nan_to_num()
    size = size.where(size > 0, 1e-9)
    values, slot, hour = (readings.values[row, 0] / size).float(), terms.slot[row], terms.hour[row]

    # First the sensor's own week, since its movements and its noise are shares of that.
    weekly, target = terms.weekly[slot], values - terms.profile[slot]
    level = terms.profile + terms.weekly @ _regress(weekly, target, softened(terms.profile)[slot], rounds=2)[0]
    scale = softened(level)[terms.slot]
    design = torch.cat([weekly, terms.moving[row] * scale[row, None]], dim=1)
    weights, covariance, typical = _regress(design, target, scale[row], rounds=3)
    split = terms.weekly.shape[1]
    fitted = (terms.profile + terms.weekly @ weights[:split])[terms.slot] + scale * (terms.moving @ weights[split:])
    residual = (values - fitted[row]) / scale[row]

    # The noise at each hour, as it would be over the whole series: with its outliers, and without.
    variances = []
    for squares in (residual.square(), residual.square().clamp(max=16 * typical**2)):
        overall = (squares.sum() + 3 * typical**2) / (len(row) + 3)
        by_hour = (group_sum(squares, hour, 48) + 8 * overall) / (torch.bincount(hour, minlength=48) + 8)
        variances.append((overall * scale.square(), by_hour[terms.hour] * scale.square()))

    # The challenge's rule, applied to the series as it is now known.
    complete = fitted.index_put((row,), values)
    trend = slopes(complete, terms.when, torch.zeros_like(terms.slot), 1) * terms.when
    centred = complete - trend
    centred -= (group_sum(centred, terms.slot, terms.slots) / terms.steps)[terms.slot]
    unseen = ~readings.observed[:, 0]
    known = group_sum(centred.square(), terms.slot, terms.slots)
    noises = [variances[1][1], variances[1][0], variances[0][1], variances[0][0]]
    deviations = [((known + group_sum(n * unseen, terms.slot, terms.slots)) / terms.steps).sqrt()[slot] for n in noises]
    departure = centred[row]
    distances = [departure / deviation.clamp(min=1e-4) for deviation in deviations]
    # In a short series one reading swamps its own slice, so the label-free rule leaves it out.
    without = (known + group_sum(noises[0] * unseen, terms.slot, terms.slots))[slot] - departure.square()
    rule = (values - level[slot]).abs() / ((without.relu() + 2 * noises[0][row]) / (terms.steps[slot] + 1)).sqrt()
    rule = torch.where(terms.steps[slot] < _LONG_SLICE, rule, distances[2].abs())

    side, surprise = departure.sign(), residual / typical
    neighbours = F.pad(surprise, (1, 1))
    beside = (neighbours[:-2] + neighbours[2:]) / 2
    whole = torch.ones_like(values)
    features = [
        rule,
        distances[0],
        *(2 * (distance.abs() - 3) for distance in distances),
        surprise * side,
        beside * side,
        (fitted[row] - level[slot]) * side / deviations[0].clamp(min=1e-4),
        (level[slot] / deviations[0].clamp(min=1e-4)) / 5,
        level[slot],
        (values == 0).float(),
        whole * (variances[0][0][0] / variances[1][0][0]).log(),
        whole * (typical / _PRIOR_NOISE).log(),
        whole * math.log(max(len(row), 1) / len(fitted) / 0.05),
    ]
    curve = None
    if series == "mean":
        curve = fitted
    elif series == "deviation":
        everywhere = torch.cat([terms.weekly[terms.slot], terms.moving * scale[:, None]], dim=1)
        curve = (((everywhere @ covariance) * everywhere).sum(dim=1) + noises[0]).sqrt()
    return Description(torch.stack(features, dim=1), None if curve is None else (curve * size.float())[None])


def _regress(design: Tensor, target: Tensor, scale: Tensor, rounds: int) -> tuple[Tensor, Tensor, Tensor]:
    """Bayesian regression with a unit prior and Student-t noise in proportion to `scale`, by reweighting.

    Returns the weights' posterior mean and covariance, and the typical residual as a share of `scale`.
    """
    design, target = (design / scale[:, None]).double(), (target / scale).double()
    typical, trust = target.new_tensor(_PRIOR_NOISE), torch.ones_like(target)
    identity = torch.eye(design.shape[1], dtype=design.dtype, device=design.device)
    for _ in range(rounds):
        weighted = design.T * (trust / typical**2)
        covariance = torch.cholesky_inverse(torch.linalg.cholesky(weighted @ design + identity))
        weights = covariance @ (weighted @ target)
        residual = (target - design @ weights).abs()
        spent = design.shape[1] - covariance.trace()  # the degrees of freedom that the fit has used
        if len(target) > spent + 1:
            typical = (1.4826 * residual.median() * (len(target) / (len(target) - spent)).sqrt()).clamp(min=0.005)
        trust = 5 / (4 + (residual / typical).square())
    return weights.float(), covariance.float(), typical.float()
