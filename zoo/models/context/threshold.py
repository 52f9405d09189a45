"""The automatic threshold: as low as the anomalies warrant, and as high as a reader needs."""

import torch
from torch import Tensor

from zoo.alarms.events import is_wide
from zoo.models.context.calendar import Calendar
from zoo.models.context.levels import in_run

_LOWEST, _CALM, _HIGHEST = 1.8, 4.0, 6.0  # the range; above the middle one, noise has next to no scores
_GRAIN = 0.02
# The scores of calm simulations, as two tails: a score, the share above it, and the rise in which that falls by e.
_NOISE = ((2.0, 0.011, 0.26), (3.0, 0.0007, 0.7))
_FLAGS_PER_NOISE = 2  # flags must be twice what noise would give
_SURENESS = 3  # and that by so many standard deviations of the count
_BUDGET = 0.027  # the share of readings that local flags may take; people marked about as many on AnoLT's roads
_LASTING_DAYS = 7  # a shift this long is one piece of news, however many readings it has


def choose(scores: Tensor, observed: Tensor, shifted: Tensor, calendar: Calendar) -> float:
    """The lowest threshold at which most flags are not noise, and the local ones are within the budget.

    From the (T, N) training `scores` and the (days, N) `shifted` days. A shift or a score above the range is no sign
    that milder anomalies abound, and so lowers nothing. What the network shares, or what lasts, raises nothing.
    """
    edges = torch.arange(_LOWEST, _HIGHEST + _GRAIN / 2, _GRAIN, device=scores.device)
    row, column = ((scores > _LOWEST) & observed).nonzero().T
    passed = torch.bucketize(scores[row, column], edges)  # how many edges lie under each score
    steps, position = torch.unique_consecutive(row, return_inverse=True)
    day = calendar.day[row]

    steady = ~shifted[day, column]
    mild = _above(passed[steady], 0, 1, len(edges))[0]
    noise = observed.sum() * torch.stack([share * ((at - edges) / decay).exp() for at, share, decay in _NOISE]).sum(0)
    warranted = (mild - mild[-1] >= _FLAGS_PER_NOISE * noise + _SURENESS * noise.sqrt()) | (edges > _CALM - _GRAIN / 2)

    brief = ~in_run(shifted, _LASTING_DAYS)[day, column]
    flagged = _above(passed[brief], position[brief], len(steps), len(edges))
    wide = is_wide(flagged.cpu().numpy(), observed[steps].sum(dim=1, keepdim=True).cpu().numpy())
    local = flagged.masked_fill_(torch.from_numpy(wide).to(scores.device), 0).sum(dim=0)
    fitting = edges[warranted & (local <= _BUDGET * observed.sum())]
    return round(float(fitting[0]), 2) if len(fitting) else _HIGHEST


def _above(passed: Tensor, group: Tensor | int, groups: int, edges: int) -> Tensor:
    """(groups, edges) how many scores of each group are above each edge."""
    counts = torch.bincount(group * (edges + 1) + passed, minlength=groups * (edges + 1)).view(groups, edges + 1)
    return counts.sum(dim=1, keepdim=True) - counts.cumsum(dim=1)[:, :-1]
