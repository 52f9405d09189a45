"""Train the classifiers: downsample the training sensors, and tune each rate's cutoff over folds of sensors."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from zoo.alarms.thresholds import best_f1_threshold
from zoo.inputs.readings import Readings
from zoo.models.gpr import boosting, pooled
from zoo.models.gpr.reference import Reference
from zoo.numerics.classifiers import fit_logistic, fit_perceptron, forest_odds, logistic_odds, perceptron_odds

FOLDS = 3
_MOST_READINGS = 300_000  # per rate; at high rates, fewer sensors are enough
_ORDINARY, _ORDINARY_KEPT = 1.5, 0.05  # of the readings this close to their mean, the network sees this share


class Classifier(NamedTuple):
    """`fit(features, labels, ...)` gives a tensor, from which `odds(tensor, features)` gives log odds."""

    fit: Callable[..., Tensor]
    odds: Callable[[Tensor, Tensor], Tensor]


LOGISTIC = Classifier(fit_logistic, logistic_odds)
FOREST = Classifier(boosting.fit_forest, forest_odds)


def perceptron(generator: torch.Generator | None) -> Classifier:
    return Classifier(partial(fit_perceptron, generator=generator), perceptron_odds)


def sampling_rates(readings: Readings) -> Tensor:
    """(N,) the share of steps with a reading, from each sensor's first reading to its last."""
    observed = readings.observed.to(torch.uint8)
    span = len(readings) - observed.argmax(dim=0) - observed.flip(0).argmax(dim=0)
    return readings.observed.sum(dim=0).clamp(min=1) / span


def uniform(shape: tuple[int, ...], generator: torch.Generator, device: torch.device) -> Tensor:
    return torch.rand(shape, generator=generator, device="cpu").to(device)


def downsample(
    readings: Readings, rate: float, generator: torch.Generator, most: int | None = None
) -> tuple[Readings, Tensor]:
    """Sensors that are observed at `rate` or better, thinned to it; and their columns in `readings`."""
    own = sampling_rates(readings)
    able = (own >= min(rate / 1.5, float(own.max()))).nonzero()[:, 0]
    enough = max(4 * FOLDS, round(_MOST_READINGS / (rate * len(readings))))
    columns = able[uniform(able.shape, generator, able.device).argsort()][: min(enough, most or enough)]
    hidden = uniform((len(readings), len(columns)), generator, able.device) >= rate / own[columns]
    sample = readings.select(columns)
    return replace(sample, values=sample.values.masked_fill_(hidden, torch.nan)), columns


def point_labels(sample: Readings) -> Tensor:
    assert sample.labels is not None
    return sample.labels.T[sample.observed.T]


def cross_validate(features: Tensor, sample: Readings, classifier: Classifier = LOGISTIC) -> tuple[float, float]:
    """Section 4.4: the F1 and the cutoff, in log odds, of a classifier on sensors that it did not see."""
    labels, (sensor, row) = point_labels(sample), sample.observed.T.nonzero().T
    fold = sensor % FOLDS if sample.values.shape[1] >= FOLDS else row * FOLDS // len(sample)
    odds = features.new_zeros(len(labels), dtype=torch.float64)
    for held in (fold == each for each in range(FOLDS)):
        odds[held] = classifier.odds(classifier.fit(features[~held], labels[~held]), features[held]).double()
    if not labels.any():
        return 0.0, 0.0
    cutoff = best_f1_threshold(odds, labels)
    return float(2 * (labels & (odds > cutoff)).sum() / (labels.sum() + (odds > cutoff).sum())), cutoff


def train_pooled(
    complete: Readings,
    rates: list[float],
    classifier: Classifier,
    generator: torch.Generator,
    on_step: Callable[..., None],
) -> tuple[Tensor, Tensor]:
    """A classifier per fold, and each rate's cutoff in log odds."""
    columns = zip(*_pooled_examples(complete, rates, generator, on_step), strict=True)
    features, labels, importance, fold, rate = map(torch.cat, columns)
    fitted, odds = [], torch.zeros_like(importance)
    for held in (fold == each for each in range(FOLDS)):
        fitted.append(classifier.fit(features[~held], labels[~held], importance[~held]))
        odds[held] = classifier.odds(fitted[-1], features[held])
    cutoffs = []
    for position in range(len(rates)):
        chosen = (rate == position) if (labels & (rate == position)).any() else torch.ones_like(labels)
        repeats = importance[chosen].round().long()
        cutoffs.append(best_f1_threshold(*(part[chosen].repeat_interleave(repeats) for part in (odds, labels))))
    return torch.stack(fitted), odds.new_tensor(cutoffs)


def _pooled_examples(
    complete: Readings, rates: list[float], generator: torch.Generator, on_step: Callable[..., None]
) -> Iterator[tuple[Tensor, ...]]:
    """Features, labels, importance, fold and rate. Each fold is described with a reference made of the others."""
    sensors = torch.arange(complete.values.shape[1], device=complete.values.device)
    for fold in range(FOLDS):
        reference = Reference.of(complete.select(sensors[sensors % FOLDS != fold]))
        pupils = complete.select(sensors[sensors % FOLDS == fold])
        for position, rate in enumerate(rates):
            most = max(4, round(_MOST_READINGS / (FOLDS * rate * len(complete))))
            # New sensors may be from other years, so half as many lessons are given without the common movements.
            for known, count in (
                (reference, most),
                (reference.timeless(), max(2, min(most, len(sensors) // FOLDS) // 2)),
            ):
                sample, _ = downsample(pupils, rate, generator, count)
                features, labels = pooled.describe(sample, known).features, point_labels(sample)
                ordinary = (features[:, 0] < _ORDINARY) & ~labels
                kept = ~ordinary | (uniform(labels.shape, generator, labels.device) < _ORDINARY_KEPT)
                importance = torch.where(ordinary, 1 / _ORDINARY_KEPT, 1.0)[kept]
                marks = (torch.full_like(importance, mark) for mark in (fold, position if known is reference else -1))
                yield features[kept, 1:], labels[kept], importance, *marks
            on_step(rate=rate)
