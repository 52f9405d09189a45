"""Statistics of a series' own past. What they give for a step never depends on a later one."""

from collections.abc import Iterator

import torch
from torch import Tensor

from zoo.numerics.repeatable import accumulate_
from zoo.numerics.robust import nanquantile


def lagged(values: Tensor, clock: Tensor, period: int, count: int) -> Iterator[Tensor]:
    """(T, N) `values` as they were 1, 2, ..., `count` periods earlier on the clock; NaN if there is no such step."""
    stamps, order = clock.sort(stable=True)  # the clock goes back an hour every autumn
    rows = torch.arange(len(clock), device=clock.device)
    for lag in range(1, count + 1):
        found = torch.searchsorted(stamps, clock - lag * period).clamp(max=len(clock) - 1)
        exists = (stamps[found] == clock - lag * period) & (order[found] < rows)
        yield values[order[found]].masked_fill_(~exists[:, None], torch.nan)


def lagged_mean(values: Tensor, clock: Tensor, period: int, count: int) -> Tensor:
    """(T, N) the mean at the same phase of the `count` periods before; NaN if none has a value."""
    total, seen = torch.zeros_like(values), torch.zeros_like(values)
    for earlier in lagged(values, clock, period, count):
        seen += ~earlier.isnan()
        total += earlier.nan_to_num_()
    return total / seen


def lagged_median(values: Tensor, clock: Tensor, period: int, count: int) -> Tensor:
    """Like `lagged_mean`."""
    chunks = values.split(max(1, 2**22 // (len(values) * count)), dim=1)
    return torch.cat([nanquantile(torch.stack(list(lagged(c, clock, period, count)), 2), 0.5, 2) for c in chunks], 1)


def last_true(mask: Tensor) -> Tensor:
    """(T, N) the latest row up to each one at which `mask` holds, or -1."""
    rows = torch.arange(len(mask), device=mask.device)[:, None]
    return torch.where(mask, rows, -1).cummax(dim=0).values


def hold(values: Tensor, steps: int) -> Tensor:
    """Fill each NaN with the last value, if that is at most `steps` rows back."""
    last = last_true(~values.isnan())
    stale = torch.arange(len(values), device=values.device)[:, None] - last > steps
    return values.gather(0, last.clamp(min=0)).masked_fill(stale, torch.nan)


def sudden_departures(departure: Tensor, gate: Tensor, patience: int, longest: int) -> Tensor:
    """(T, N) boolean: the runs beyond ±`gate` (N,) that began with a jump of that size.

    A jump may span `patience` missing rows. After `longest` rows a run counts as the new normal.
    """
    far = departure.abs() > gate
    jump = torch.zeros_like(far)
    jump[1:] = (departure[1:] - hold(departure, patience)[:-1]).abs() > gate
    began = last_true(far & jump)
    recent = torch.arange(len(far), device=far.device)[:, None] - began < longest
    return far & recent & (began > last_true(departure.abs() <= gate))


class Trailing:
    """Means of (T, N) values over spans of the clock before each step. A missing value, or a break, shortens a span."""

    def __init__(self, values: Tensor, clock: Tensor, step: int) -> None:
        self.dtype, self.step = values.dtype, step
        # The clock goes back an hour every autumn, and the steps go on.
        self.elapsed = clock.diff(prepend=clock[:1]).clamp(min=step).cumsum(dim=0)
        parts = values.nan_to_num().double(), (values == values).float()
        self.total, self.number = (accumulate_(torch.nn.functional.pad(part, (0, 0, 1, 0))) for part in parts)

    def mean(self, nearest: int, farthest: int) -> Tensor:
        """Of the steps from `farthest` back to `nearest` back; 0 is the step itself. NaN if none has a value."""
        first = torch.searchsorted(self.elapsed, self.elapsed - farthest * self.step)
        end = torch.searchsorted(self.elapsed, self.elapsed - nearest * self.step, right=True)
        total, number = (
            part.index_select(0, end).sub_(part.index_select(0, first)) for part in (self.total, self.number)
        )
        return total.to(self.dtype).div_(number).masked_fill_(number == 0, torch.nan)
