"""Readings in blocks, for a model that needs all sensors at once: it takes one span of time after another."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from datamodules.blocks.table import blocks_of, pieces
from datamodules.blocks.views import joined
from datamodules.blocks.work import current_workspace, each
from zoo.inputs.blocks import to_keep
from zoo.inputs.readings import Readings
from zoo.runtime import ranks

_BLOCKS = 4  # whose readings fill a span
_LEAST_CYCLES = 14


class Span(NamedTuple):
    """The rows that are its `own`, and those that it is `given` for them."""

    own: slice
    given: slice

    def of(self, readings: Readings) -> Readings:
        part = readings.during(self.given).block()
        return replace(part, wanted=self.within.start)

    @property
    def within(self) -> slice:
        return slice(self.own.start - self.given.start, self.own.stop - self.given.start)


def span_steps(table: Any, cycle: int, history: int) -> int:
    """Of a table in blocks, with so many steps in a day and in a model's history."""
    return max(_BLOCKS * len(table) * table.width // table.shape[1], _LEAST_CYCLES * cycle, 2 * history)


def spans(steps: int, size: int, before: int, after: int) -> Iterator[Span]:
    for own in pieces(steps, size):
        yield Span(own, slice(max(0, own.start - before), min(steps, own.stop + after)))


def by_spans(
    title: str, readings: Readings, parts: list[Span], task: Callable[[Readings], dict[str, Tensor]], order: Any = "F"
) -> dict[str, Any]:
    """`task` on each span, and its own rows of each tensor joined. Those of two axes become tables in blocks, whose
    `order` F suits a reader of sensors, and C one of steps. The others become arrays."""

    def one(number: int) -> dict[str, np.ndarray]:
        span = parts[number]
        found = task(span.of(readings))
        return {name: np.asarray(to_keep(part[span.within]), order=order) for name, part in found.items()}

    results = each(title, len(parts), one, large=True)
    width = blocks_of(readings.values)[0].stop
    return {name: joined([result[name] for result in results], 0, width) for name in results[0]}


def depend_on(model: torch.nn.Module) -> None:
    """A job that goes on has trained on, so it must not take up what other weights gave."""

    def digest() -> str:
        total = hashlib.sha256()
        for weights in model.parameters():
            total.update(weights.detach().float().cpu().numpy().tobytes())
        return total.hexdigest()[:12]

    if (workspace := current_workspace()) is not None:
        workspace.branch = ranks.once(digest)
