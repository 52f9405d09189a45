"""From residuals to scores, in two passes over the blocks: one gathers what the network does, and one scores."""

from typing import NamedTuple

import torch
from torch import Tensor

from zoo.inputs.readings import Readings
from zoo.models.context import steps
from zoo.models.context.chunks import chunks, moved
from zoo.models.context.network import Others

_HOLIDAY_SPREAD = 1.5  # a holiday is only roughly a Sunday
_WILD = 100  # a residual beyond this is scored by itself, and tells no other step or sensor anything


class Block(NamedTuple):
    """(T, n) each, of the sensors in `columns`."""

    residuals: Tensor
    observed: Tensor
    columns: slice


class Scorer(NamedTuple):
    others: Others
    persistence: Tensor
    causal: bool

    def hear(self, block: Block) -> Tensor:
        """(T, factors) the block's part of the network's factors."""
        factors = block.residuals.new_zeros(len(block.residuals), self.others.into.shape[1])
        for own in chunks(block.residuals):
            credible = block.residuals[:, own].clone(memory_format=torch.contiguous_format)  # zero where it is missing
            credible *= credible.abs().lt_(_WILD)
            factors += self.others.heard(credible, moved(own, block.columns.start))
        return factors

    def score(self, block: Block, factors: Tensor, readings: Readings) -> Tensor:
        """Turn its residuals into scores, in place. The `readings` give only the steps."""
        for own in chunks(block.residuals):
            columns, residual = moved(own, block.columns.start), block.residuals[:, own].contiguous()
            credible, seen = _credible(residual, block.observed[:, own])
            scores = steps.with_surroundings(credible, seen, self.persistence[columns], readings.step, self.causal)
            scores += credible.sub_(residual).abs_()  # the wild ones
            bonus = self.others.bonus(factors, scores, residual, columns)
            if readings.holiday is not None:
                scores[readings.holiday] /= _HOLIDAY_SPREAD
            block.residuals[:, own] = scores.add_(bonus)
        return block.residuals


def _credible(residuals: Tensor, observed: Tensor) -> tuple[Tensor, Tensor]:
    """The `residuals` with zero for the wild ones, and a one for each reading that is left."""
    seen = residuals.abs().lt_(_WILD).mul_(observed.contiguous())
    return residuals * seen, seen
