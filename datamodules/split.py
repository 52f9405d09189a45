"""What a model may learn from, and what it is tested on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from datamodules.data import TrafficData
from datamodules.errors import require


@dataclass(frozen=True, eq=False)
class Split:
    """
    Attributes:
        data: Everything that gets scored.
        known: All that a model sees while it is fitted and calibrated.
        validation_start: The first row of `known` that is for validation; its length if none is.
        test: Boolean, broadcasts to `data`: the readings that the metrics count.
        training_sensors: (N,) boolean, in a split by sensor. Only these may set a threshold.
        complete: In a split by sensor, the training sensors before they were downsampled.
        rates: (N,) the share of each sensor's readings that downsampling kept.
        oracle: Whether the dataset's published protocol gives each sensor its best threshold on the test part.
        listed_events: The `start`, `end` and `sensors` of some known events, where there are no full labels.
    """

    data: TrafficData
    known: TrafficData
    validation_start: int
    test: np.ndarray
    training_sensors: np.ndarray | None = None
    complete: TrafficData | None = None
    rates: np.ndarray | None = None
    oracle: bool = False
    listed_events: pd.DataFrame | None = None

    @classmethod
    def by_time(cls, data: TrafficData, val: float, test: float) -> Split:
        """Train first, validate next, test last; `val` and `test` are shares of the time steps."""
        require(
            val >= 0 and test >= 0 and val + test < 1,
            f"`val` and `test` must be shares that leave some data to train on, not {val} and {test}.",
        )
        steps = len(data.times)
        test_start = max(1, steps - round(test * steps))
        validation_start = max(1, test_start - round(val * steps))
        tested = np.arange(steps)[:, None] >= test_start
        return cls(data, data.during(slice(test_start)), validation_start, tested)
