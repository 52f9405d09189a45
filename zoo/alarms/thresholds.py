"""The score above which a reading is flagged."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from datamodules.errors import InputError, require
from zoo.numerics.repeatable import kth_smallest


@dataclass(frozen=True)
class Rule:
    """A model's `threshold` argument, understood."""

    kind: Literal["auto", "labels", "share", "budget", "fixed"]
    value: float = math.nan

    @classmethod
    def parse(cls, threshold: float | str) -> Rule:
        text = str(threshold).strip()
        if text in ("auto", "labels"):
            return cls("auto" if text == "auto" else "labels")
        unit = next((unit for unit in ("%", "/day") if text.endswith(unit)), "")
        try:
            number = float(text.removesuffix(unit))
        except ValueError:
            number = math.nan
        if unit == "%" and 0 < number < 100:
            return cls("share", number / 100)
        if unit == "/day" and 0 <= number < math.inf:
            return cls("budget", number)
        if not unit and math.isfinite(number):
            return cls("fixed", number)
        raise InputError(
            "`threshold` must be auto, labels, a score, a share such as 1%, or false alarms per sensor such as "
            f"0.25/day, not {threshold!r}."
        )

    @property
    def uses_labels(self) -> bool:
        return self.kind == "labels"

    def check(self, labels: Tensor | None, mask: Tensor) -> None:
        require(
            not self.uses_labels or (labels is not None and (labels & mask).any()),
            "`threshold: labels` needs a labelled anomaly in the validation span; raise `val`, or use `auto`.",
        )

    def apply(self, scores: Tensor, labels: Tensor | None, mask: Tensor) -> float | None:
        """The threshold from the scores under `mask`. None leaves it to the model, as a budget does."""
        if self.kind == "share":
            return quantile(scores[mask], 1 - self.value)
        if self.uses_labels and labels is not None:
            return best_f1_threshold(scores[mask], labels[mask])
        return self.value if self.kind == "fixed" else None


def quantile(scores: Tensor, share: float) -> float:
    return float(kth_smallest(scores, max(1, math.ceil(share * len(scores)))))


def tail_threshold(scores: Tensor, rate: float = 1e-3) -> float:
    """The score that a share `rate` of normal readings would pass, if their tail were exponential.

    The tail is extended from the median and the 80th percentile, which anomalies hardly move. So,
    unlike a fixed share, it flags next to nothing in calm data and much in troubled data.
    """
    middle, upper = quantile(scores, 0.5), quantile(scores, 0.8)
    if upper == middle:  # most scores are equal, and say nothing of a tail
        return max(upper, quantile(scores, 1 - rate))
    return upper + (upper - middle) * math.log(0.2 / rate) / math.log(0.5 / 0.2)


def best_f1_threshold(scores: Tensor, labels: Tensor) -> float:
    """The threshold with the best F1 on these (K,) scores, midway between two of them."""
    scores, order = scores.double().sort(descending=True)
    hits = labels[order].cumsum(0)
    f1 = hits.double() / (torch.arange(1, len(hits) + 1, device=hits.device) + hits[-1])
    below = torch.cat([scores[1:], scores[-1:] - 1])
    best = f1.masked_fill(scores == below, -1).argmax()  # ties are flagged together or not at all
    return float((scores[best] + below[best]) / 2)
