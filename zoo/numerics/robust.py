"""Order statistics that skip NaN."""

import torch
from torch import Tensor


def nanquantile(values: Tensor, share: float, dim: int = 0) -> Tensor:
    """Like `torch.nanquantile`, without its limit on size. NaN where there is no value."""
    ordered = values.sort(dim=dim).values  # NaN sorts last
    position = ((~values.isnan()).sum(dim, keepdim=True) - 1).clamp(min=0).double() * share
    low, high = (ordered.gather(dim, index.long()) for index in (position.floor(), position.ceil()))
    return torch.lerp(low, high, position.frac().to(values.dtype)).squeeze(dim)


def stack_groups(values: Tensor, group: Tensor, groups: int) -> Tensor:
    """The rows of (T, N) `values` by their (T,) `group`, as (groups, most rows, N) padded with NaN."""
    order = group.argsort(stable=True)
    sizes = torch.bincount(group, minlength=groups)
    position = torch.empty_like(group)
    position[order] = torch.arange(len(group), device=group.device) - (sizes.cumsum(0) - sizes)[group[order]]
    stacked = values.new_full((groups, int(sizes.max()), values.shape[1]), torch.nan)
    stacked[group, position] = values
    return stacked


def group_median(values: Tensor, group: Tensor, groups: int, least: int = 1) -> Tensor:
    """(groups, N) each group's median; NaN where it has fewer than `least` values."""
    stacked = stack_groups(values, group, groups)
    return nanquantile(stacked, 0.5, dim=1).masked_fill((~stacked.isnan()).sum(dim=1) < least, torch.nan)
