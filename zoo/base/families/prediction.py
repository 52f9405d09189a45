"""The base of models whose score is the error of a prediction."""

from dataclasses import replace
from typing import Any, Literal

import torch
from torch import Tensor

from datamodules.errors import require
from zoo.base.detector import Detector, Estimate
from zoo.inputs.readings import Readings


class Predictor(Detector):
    """A subclass writes `predict`."""

    causal = True

    def __init__(self, score: Literal["squared", "standardised"] = "squared", **kwargs: Any) -> None:
        """
        Args:
            score: The squared error in the data's units, or the error in units of the sensor's usual one.
                The second is better where sensors differ in size, as flows do.
        """
        super().__init__(**kwargs)
        require(score in ("squared", "standardised"), f"`score` must be squared or standardised, not {score!r}.")
        self.squared = score == "squared"

    def predict(self, readings: Readings) -> Tensor:
        """(T, N) each reading as foreseen from earlier ones, in the data's units."""
        raise NotImplementedError

    def forecast(self, readings: Readings, origins: Tensor, steps: int) -> Tensor:
        """(origins, steps, N) the rows from each origin on, as foreseen from the rows before it, in the data's units.

        All those rows must be in `readings`. By default each prediction stands in for its reading in the next one,
        which takes a call of `predict` per origin and step.
        """
        forecasts = readings.values.new_empty(len(origins), steps, readings.values.shape[1])
        for forecast, origin in zip(forecasts, origins.tolist(), strict=True):
            first = max(0, origin - (self.history_steps() or origin))
            for step in range(steps):
                part = readings.during(slice(first, origin + step + 1))
                forecast[step] = torch.nan
                values = torch.cat([readings.values[first:origin], forecast[: step + 1]])
                forecast[step] = self.predict(replace(part, values=values, wanted=len(part) - 1))[-1]
        return forecasts

    def forecasts_at_once(self, steps: int) -> bool:
        """Whether `forecast` is quicker than its default."""
        return type(self).forecast is not Predictor.forecast

    def estimate(self, readings: Readings) -> Estimate:
        expected = self.predict(readings)
        return Estimate(expected, (readings.values - expected).square() if self.squared else None)

    def auto_threshold(self, scores: Tensor) -> float:
        return super().auto_threshold(scores.sqrt()) ** 2 if self.squared else super().auto_threshold(scores)
