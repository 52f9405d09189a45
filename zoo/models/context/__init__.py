"""The default detector. Its three ideas are in `weeks`, `steps` and `network`."""

from typing import Any

import torch
from torch import Tensor

from datamodules.clock import WEEK, YEAR, months_in
from datamodules.errors import require
from zoo.detector import Estimate
from zoo.memory import less_data
from zoo.models.context import network, released, steps, threshold, weeks
from zoo.models.context.calendar import Calendar
from zoo.models.context.chunks import chunks, fill
from zoo.models.context.levels import DRIFT_DAYS, SHIFT_DAYS
from zoo.numerics import months
from zoo.readings import Readings
from zoo.solver import Solver

_LEAST_DAYS, _LEAST_STEPS = 3, 10  # a median needs three of a kind
_LEAST_MONTHS = 6  # or years; fewer show no spread
_SPARE_DAYS, _SPARE_STEPS = 2, 100  # of history: for the part days at its ends, and the steps around a reading
_BYTES_PER_READING = 30
_HOLIDAY_SPREAD = 1.5  # a holiday is only roughly a Sunday
_WILD = 100  # a residual beyond this is scored by itself, and tells no other step or sensor anything


class Context(Solver):
    """Judges a reading against the same time in other weeks, the steps around it, and the other sensors."""

    cleans = True

    dates: Tensor  # (days,) those of training
    learnt: Tensor  # the clock at the first and the last training step
    persistence: Tensor
    wildness: Tensor
    loadings: Tensor
    noise: Tensor
    crossing: Tensor  # the automatic threshold
    season: Tensor  # this and the next are all that is kept of readings by month or year
    start: Tensor

    def __init__(self, causal: bool = False, revision: int = 2, **kwargs: Any) -> None:
        """
        Args:
            causal: Use nothing that comes after a reading, as `traffic-zoo watch` requires.
            revision: 1 fits and scores as the first release did. Its checkpoints and configs get that by themselves.
        """
        super().__init__(**kwargs)
        require(revision in (1, 2), f"`revision` must be 1 or 2, not {revision}.")
        self.causal = causal

    def check(self, readings: Readings) -> None:
        if months_in(readings.step):
            return self.require_data(readings, steps=_LEAST_MONTHS)
        require(readings.step <= WEEK, "context needs a reading a week or more, or one per month, quarter or year.")
        require(
            readings.days >= _LEAST_DAYS and len(readings) >= _LEAST_STEPS,
            f"The data is too short: context needs {_LEAST_DAYS} days and {_LEAST_STEPS} steps to learn what is usual, "
            f"and has {readings.days} days and {len(readings)} steps.",
        )

    def history_steps(self) -> int:
        if months_in(self.layout.step):
            return months.window(self.layout.step, YEAR)
        days = DRIFT_DAYS + _SPARE_DAYS + (0 if self.hparams["revision"] == 1 else SHIFT_DAYS)
        return days * self.layout.cycle_steps + _SPARE_STEPS

    def memory_needed(self, steps: int, sensors: int) -> tuple[float, str]:
        return _BYTES_PER_READING * steps * sensors, less_data()

    def preset_threshold(self) -> float | None:
        return None if months_in(self.layout.step) else float(self.crossing)

    def solve(self, readings: Readings) -> None:
        if months_in(readings.step):
            season, start = months.learn(readings.values, readings.clock, readings.step, YEAR)
            return self.keep(season=season, start=start)
        if self.hparams["revision"] == 1:
            return released.solve(self, readings)
        calendar, residuals = Calendar(readings), torch.empty_like(readings.values, dtype=torch.float32)
        tables: dict[str, Tensor] = {}
        for columns in chunks(readings):
            usual, residual = weeks.learn(readings.values[:, columns], calendar)
            seen = readings.observed[:, columns].float()
            persistence = steps.learn_persistence(residual, seen, readings.step, self.causal)
            parts = {**usual._asdict(), "persistence": persistence, "wildness": network.learn_wildness(residual)}
            fill(tables, parts, columns, residuals.shape[1])
            residuals[:, columns] = residual
        while tables:
            self.keep(**dict([tables.popitem()]))
        loadings, noise = network.learn_loadings(residuals)
        self.keep(loadings=loadings, noise=noise, dates=calendar.dates, learnt=torch.stack(readings.clock.aminmax()))
        wide, shifted = network.wide_steps(residuals, readings.observed), self.kept_fields(weeks.Usual).shifted
        crossing = threshold.choose(self._score(residuals, readings), readings.observed, wide, shifted, calendar)
        self.keep(crossing=torch.tensor(crossing, dtype=torch.float64, device=residuals.device))

    def estimate(self, readings: Readings) -> Estimate:
        if months_in(readings.step):
            return Estimate(
                months.expect(readings.values, readings.clock, readings.step, YEAR, self.season, self.start)
            )
        if self.hparams["revision"] == 1:
            return released.estimate(self, readings)
        calendar = Calendar(readings)
        rows = weeks.training_days(calendar, self.dates, self.learnt)
        expected, residuals = (torch.empty_like(readings.values, dtype=torch.float32) for _ in range(2))
        for columns in chunks(readings):
            usual = weeks.Usual(*(part[..., columns] for part in self.kept_fields(weeks.Usual)))
            compared = weeks.compare(readings.values[:, columns], usual, calendar, rows, self.causal)
            expected[:, columns], residuals[:, columns] = compared
        return Estimate(expected, self._score(residuals, readings))

    def _score(self, residuals: Tensor, readings: Readings) -> Tensor:
        """Turn the (T, N) `residuals` into scores, in place."""
        others = network.Others(self.loadings, self.noise, self.wildness, len(readings))
        for columns in chunks(readings):
            others.hear(_credible(residuals[:, columns].contiguous(), readings.observed[:, columns])[0], columns)
        for columns in chunks(readings):
            residual = residuals[:, columns].contiguous()
            credible, seen = _credible(residual, readings.observed[:, columns])
            scores = steps.with_surroundings(credible, seen, self.persistence[columns], readings.step, self.causal)
            scores += credible.sub_(residual).abs_()  # the wild ones
            bonus = others.bonus(scores, residual, columns)
            if readings.holiday is not None:
                scores[readings.holiday] /= _HOLIDAY_SPREAD
            residuals[:, columns] = scores.add_(bonus)
        return residuals


def _credible(residuals: Tensor, observed: Tensor) -> tuple[Tensor, Tensor]:
    """The `residuals` with zero for the wild ones, and a one for each reading that is left."""
    seen = residuals.abs().lt_(_WILD).mul_(observed.contiguous())
    return residuals * seen, seen
