"""The base of models whose score is the error of a prediction."""

from typing import Any, Literal

from torch import Tensor

from datamodules.errors import require
from zoo.detector import Detector, Estimate
from zoo.readings import Readings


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

    def estimate(self, readings: Readings) -> Estimate:
        expected = self.predict(readings)
        return Estimate(expected, (readings.values - expected).square() if self.squared else None)

    def auto_threshold(self, scores: Tensor) -> float:
        return super().auto_threshold(scores.sqrt()) ** 2 if self.squared else super().auto_threshold(scores)
