"""The default detector."""

from typing import Any

import torch
from torch import Tensor

from datamodules.clock import WEEK
from datamodules.errors import require
from zoo.detector import Estimate
from zoo.memory import less_data
from zoo.models.context import network
from zoo.models.context.baseline import DRIFT_DAYS, Calendar, Week, averages, drift, learn_week, spread_table
from zoo.readings import Readings
from zoo.solver import Solver

_POWER = 0.75  # between counts' noise, which a square root evens out, and their meaning, which is linear
_TO_DEVIATION = 1.34  # from the held-back mean distance to the standard deviation of normal noise
_SHARED = 0.1  # how much of its excess over the threshold a departure keeps if the other sensors share it
_BESIDE = 0.46  # the weight of the steps on either side
_CLIP = 8.0  # the most that one residual tells the other sensors
_HOLIDAY_SPREAD = 1.5
_NEARBY_SECONDS = 900
_SENSORS_FOR_THRESHOLD = 32
_CHUNK_CELLS = 2**18


class Context(Solver):
    """Judges a reading against the same time in other weeks, the steps around it, and the other sensors."""

    size: Tensor  # (N,) the mean, by which readings are divided
    wildness: Tensor  # (N,) from how far, on average, the residuals beyond 3 go
    spreads: Tensor  # (slots, N)
    loadings: Tensor
    noise: Tensor
    crossing: Tensor
    learnt: Tensor  # the clock at the first and the last training step

    def __init__(self, causal: bool = False, **kwargs: Any) -> None:
        """
        Args:
            causal: Use nothing that comes after a reading, as `traffic-zoo watch` requires.
        """
        super().__init__(**kwargs)
        self.causal = causal

    def check(self, readings: Readings) -> None:
        require(readings.step <= WEEK, "context needs a reading a week or more.")
        enough = readings.days >= 3 and len(readings) >= 10
        require(
            enough,
            "The data is too short: context needs 3 days and 10 steps to learn what is usual, "
            f"and has {readings.days} days and {len(readings)} steps.",
        )

    def history_steps(self) -> int:
        return (DRIFT_DAYS + 2) * self.layout.cycle_steps + 100

    def memory_needed(self, steps: int, sensors: int) -> tuple[float, str]:
        return 30 * steps * sensors, less_data()

    def preset_threshold(self) -> float:
        return float(self.crossing)

    def solve(self, readings: Readings) -> None:
        calendar, residuals = Calendar(readings), readings.values.new_empty(readings.values.shape, dtype=torch.float32)
        everything = torch.ones_like(calendar.holiday)
        tables: dict[str, Tensor] = {}
        for columns in _chunks(readings):
            raw = readings.values[:, columns].float()
            size = raw.abs().nanmean(dim=0).nan_to_num()
            size = size.where(size > 0, 1)
            values, seen = _transform(raw, size)
            rough = averages(calendar.per_slot(values.nan_to_num()), calendar.per_slot(seen), calendar)[0]
            values = values / drift(values, seen, rough, calendar, causal=False)
            week = learn_week(values, seen, calendar)
            residual = (values - _expect(values, seen, week, calendar, everything)).nan_to_num_()
            spreads = torch.maximum(
                _TO_DEVIATION * spread_table(residual.abs(), seen, calendar), _least_spread(raw, size)
            )
            residuals[:, columns] = residual.div_(calendar.per_step(spreads))
            far = residual.abs_().sub_(3).relu_()
            wildness = ((far.sum(dim=0) + 20) / (torch.count_nonzero(far, dim=0) + 20)).sqrt()
            weekly = {f"week_{name}": part for name, part in week._asdict().items()}
            for name, part in {"size": size, "wildness": wildness, "spreads": spreads, **weekly}.items():
                if name not in tables:
                    tables[name] = part.new_empty(*part.shape[:-1], residuals.shape[1])
                tables[name][..., columns] = part
        while tables:
            self.keep(**dict([tables.popitem()]))
        some = slice(None, None, residuals.shape[1] // _SENSORS_FOR_THRESHOLD + 1)
        seen = readings.observed[:, some]
        self.keep(
            crossing=_crossing(
                self._with_surroundings(residuals[:, some].contiguous(), seen.float(), readings.step)[seen]
            )
        )
        loadings, noise = network.learn_loadings(residuals)
        self.keep(loadings=loadings, noise=noise, learnt=torch.stack([readings.clock.min(), readings.clock.max()]))

    def estimate(self, readings: Readings) -> Estimate:
        calendar = Calendar(readings)
        learnt = (readings.clock >= self.learnt[0]) & (readings.clock <= self.learnt[1])
        expected, scores = (readings.values.new_empty(readings.values.shape, dtype=torch.float32) for _ in range(2))
        into, back, own = network.weights_of(self.loadings, self.noise)
        factors = scores.new_zeros(len(readings), into.shape[1])
        for columns in _chunks(readings):
            values, seen = _transform(readings.values[:, columns].float(), self.size[columns])
            week = Week(*(part[:, columns] for part in self.kept_fields(Week, "week_")))
            level = drift(values, seen, averages(week.total, week.number, calendar)[0], calendar, self.causal)
            values /= level
            counted = learnt
            if not self.causal and not learnt.all():  # the new weeks are other weeks to each other, too
                new = ~learnt[:, None]
                total, number = calendar.per_slot(week.held(values, calendar) * new), calendar.per_slot(seen * new)
                week, counted = (
                    week._replace(total=week.total + total, number=week.number + number),
                    torch.ones_like(learnt),
                )
            usual = _expect(values, seen, week, calendar, counted)
            residual = (values - usual).div_(calendar.per_step(self.spreads[:, columns]))
            residual[calendar.holiday] /= _HOLIDAY_SPREAD
            scores[:, columns] = residual.nan_to_num_()
            factors += residual.clamp_(-_CLIP, _CLIP) @ into[columns]
            expected[:, columns] = _power(usual.mul_(level), 1 / _POWER).mul_(self.size[columns])

        for columns in _chunks(readings):
            residual = scores[:, columns].contiguous()
            whole = self._with_surroundings(residual, readings.observed[:, columns].float(), readings.step)
            # Above the threshold, what one place does alone ranks higher than what the whole network does, and
            # higher still at a sensor that seldom goes far.
            row, column = (whole > self.crossing).nonzero().T
            sensor, flagged, departure = column + columns.start, whole[row, column], residual[row, column]
            shared = (factors[row] * back.T[sensor]).sum(dim=1) - own[sensor] * departure.clamp(-_CLIP, _CLIP)
            alone = (departure - shared / (1 - own[sensor])).abs() / self.noise[sensor].clamp(max=1).sqrt()
            local = (torch.minimum(alone, 2 * flagged) - self.crossing).relu() / self.wildness[sensor]
            excess = flagged - self.crossing
            whole[row, column] = flagged - (1 - _SHARED) * excess + local * excess.clamp(max=1)
            scores[:, columns] = whole
        return Estimate(expected, scores)

    def _with_surroundings(self, residual: Tensor, seen: Tensor, step: int) -> Tensor:
        """The geometric mean of a residual's size and that of the steps around it, so that a lone blip counts less."""
        size = residual.abs()
        if (reach := min(_NEARBY_SECONDS // step, 45)) > 1:  # short steps are noisy, so a lasting shift counts as well
            weights = [1 - shift / (reach + 1) for shift in range(reach + 1)]
            lasting = self._around(residual, weights) / self._around(seen, [w**2 for w in weights]).clamp(min=1).sqrt()
            size = torch.lerp(size.square(), lasting.square_(), 0.3).sqrt_().mul_(seen)
        weights = [1, 0.7, 0.2] if self.causal else [1, _BESIDE]
        return self._around(size, weights).div_(self._around(seen, weights).clamp_(min=1)).mul_(size).sqrt_()

    def _around(self, table: Tensor, weights: list[float]) -> Tensor:
        total = table.clone()
        for shift, weight in enumerate(weights[1 : len(table)], 1):
            total[shift:].add_(table[:-shift], alpha=weight)
            if not self.causal:
                total[:-shift].add_(table[shift:], alpha=weight)
        return total


def _crossing(scores: Tensor) -> Tensor:
    """The lowest score, from 2 to 4, above which noise alone would account for under a third of the readings.

    On simulated traffic without anomalies, 0.3% of the scores pass 2.6, and that share falls by e in every 0.3.
    """
    edges = 2 + 0.05 * torch.arange(41, device=scores.device)
    found = (scores[scores > edges[0], None] > edges).sum(dim=0)
    noise = 0.003 * len(scores) * ((2.6 - edges) / 0.3).exp()
    enough = found >= 3 * noise + 3 * noise.sqrt()
    enough[-1] = True
    return edges[enough.int().argmax()].double().round(decimals=2)


def _chunks(readings: Readings) -> list[slice]:
    """Few enough sensors to stay in a CPU's cache."""
    width = max(16, _CHUNK_CELLS // len(readings)) * (1 if readings.values.is_cpu else 256)
    return [slice(first, first + width) for first in range(0, readings.values.shape[1], width)]


def _power(values: Tensor, exponent: float) -> Tensor:
    return values.abs().log_().mul_(exponent).exp_().copysign_(values)


def _transform(raw: Tensor, size: Tensor) -> tuple[Tensor, Tensor]:
    return _power(raw / size, _POWER), (~raw.isnan()).float()


def _expect(values: Tensor, seen: Tensor, week: Week, calendar: Calendar, counted: Tensor) -> Tensor:
    """The average of the other weeks: a reading on a `counted` row is taken out of its own."""
    mean, leverage = averages(week.total, week.number, calendar)
    mean = calendar.per_step(mean)
    pull = calendar.per_step(leverage / (1 - leverage)).mul_(seen)
    return mean.addcmul(mean - week.held(values, calendar), pull if counted.all() else pull.mul_(counted[:, None]))


def _least_spread(raw: Tensor, size: Tensor) -> Tensor:
    """(n,) a floor: most of one vehicle, for counts; and a little for a sensor that never varies."""
    sample = raw[:: len(raw) // 500 + 1]
    gaps = (sample - sample.nanmedian(dim=0).values).abs()
    resolution = gaps.where(gaps > 0, torch.inf).amin(dim=0) / size
    floor = (1 + resolution) ** _POWER - 1
    return torch.where(resolution.isfinite(), (0.8 * floor).clamp(min=0.002), 0.02).clamp(max=2)
