"""Statistics of (P,) points by their (P,) group numbers."""

from typing import NamedTuple

import torch
from torch import Tensor


class Moments(NamedTuple):
    number: Tensor
    mean: Tensor
    deviation: Tensor


def group_sum(values: Tensor, group: Tensor, groups: int) -> Tensor:
    return values.new_zeros(groups, *values.shape[1:]).index_add_(0, group, values)


def moments(values: Tensor, group: Tensor, groups: int, correction: int = 1) -> Moments:
    """Zero, not NaN, where a group is too small."""
    count = group_sum(torch.ones_like(values), group, groups)
    mean = group_sum(values, group, groups) / count.clamp(min=1)
    squares = group_sum((values - mean[group]).square(), group, groups)
    return Moments(count, mean, (squares / (count - correction).clamp(min=1)).sqrt())


def slopes(values: Tensor, when: Tensor, group: Tensor, groups: int) -> Tensor:
    """(groups,) each least-squares slope of `values` on `when`; zero where `when` does not vary."""
    centred = when - moments(when, group, groups).mean[group]
    spread = group_sum(centred.square(), group, groups)
    return torch.where(spread > 1e-9, group_sum(centred * values, group, groups) / spread, 0)
