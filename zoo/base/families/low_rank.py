"""The base of models that split the readings into a normal and an anomalous part."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from datamodules.errors import require, warn
from zoo.base.detector import Estimate
from zoo.base.families.solver import Solver
from zoo.base.panels import Panel
from zoo.inputs.readings import Readings
from zoo.numerics.robust_pca import Parts
from zoo.result import Detection


class Decomposer(Solver):
    """A subclass writes `decompose`.

    Such a model has nothing to carry over but its scale and threshold: new data is decomposed afresh,
    together with the last two weeks of training.
    """

    _takes = "spans"
    fills_gaps = True
    solves_afresh = True  # it recalls no reading, so gaps may be hidden in the data that it was fitted on
    usual_level = 0.0  # the normal part is shrunk towards zero, which is then the usual week
    scale: Tensor

    def __init__(self, tolerance: float = 1e-5, max_iterations: int = 300, **kwargs: Any) -> None:
        """
        Args:
            tolerance: The relative residual at which the solver stops.
            max_iterations: It stops here too, with a warning.
        """
        super().__init__(**kwargs)
        self.require_positive("tolerance", "max_iterations")
        self.tolerance, self.max_iterations = tolerance, max_iterations
        self._solved: tuple[Tensor, Tensor] | None = None

    def decompose(self, matrix: Tensor, observed: Tensor, on_step: Callable[..., None]) -> Parts:
        """Split an (N, T) matrix, whose rows are of like size and whose gaps hold a first guess."""
        raise NotImplementedError

    def history_steps(self) -> int:
        return 14 * self.layout.cycle_steps

    def solve(self, readings: Readings) -> None:
        size = readings.values.abs().nanmean(dim=0)
        self.keep(scale=torch.where(size > 0, size, size.max().clamp(min=torch.finfo(size.dtype).tiny)))
        self._solved = None
        self.estimate(readings)

    def estimate(self, readings: Readings) -> Estimate:
        # Fitting, calibrating and scoring often ask for the same decomposition.
        if self._solved is None or not _same(self._solved[0], readings.values):
            self._solved = readings.values.clone(), self._low_rank(readings)
        return Estimate(self._solved[1].to(self.device, copy=True))

    def panels(self, found: Detection) -> list[Panel]:
        if found.events.empty:
            return []
        event = found.events.iloc[0]
        peak, days = found.data.times.get_loc(event["peak_time"]), 2 * self.layout.cycle_steps
        rows, sensor = slice(max(0, peak - days), peak + days), event["peak_sensor"]
        cells, times = (rows, found.data.sensors.index(sensor)), found.data.times[rows]
        observed, low_rank = (pd.Series(table[cells], times) for table in (found.data.values, found._tables.expected))
        parts = pd.DataFrame({"observed": observed, "low-rank part": low_rank, "sparse part": observed - low_rank})
        return [
            Panel(
                "The decomposition", f"{sensor} around the top event, as usual traffic plus anomalies.", "lines", parts
            )
        ]

    def _low_rank(self, readings: Readings) -> Tensor:
        alive = readings.observed.any(dim=0)
        expected = torch.full_like(readings.values, torch.nan)
        if not alive.any():
            return expected
        matrix = (readings.values / self.scale)[:, alive].T.contiguous()
        observed = ~matrix.isnan()
        matrix = torch.where(observed, matrix, matrix.nanmean(dim=1, keepdim=True))
        with self.progress(f"Solving {self.model_name()}") as on_step:
            parts = self.decompose(matrix, observed, on_step)
        if not parts.converged:
            warn(f"{self.model_name()} did not converge in {self.max_iterations} iterations; raise `max_iterations`.")
        expected[:, alive] = parts.low_rank.T * self.scale[alive]
        return expected


def rank_for(model: Decomposer, asked: int | None) -> int:
    """The rank of a normal part that is a product of two factors. It must be below the number of sensors."""
    sensors = len(model.layout.sensors)
    rank = max(1, min(10, sensors // 4)) if asked is None else asked
    require(sensors > 1, f"{model.model_name()} compares sensors, so it needs two or more; try `profile`.")
    require(rank < sensors, f"{model.model_name()} with rank {rank} needs {rank + 1} sensors, and has {sensors}.")
    return rank


def _same(first: Tensor, second: Tensor) -> bool:
    return torch.equal(first.to(second.device).view(torch.int64), second.view(torch.int64))
