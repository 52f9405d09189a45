"""What a model found."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from datamodules.data import TrafficData
from zoo.alarms.events import find_events


@dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """
    Attributes:
        data: What was scored.
        scores: Time x sensor; higher is stranger. NaN where a reading is missing or its sensor unknown.
        flags: Time x sensor; true where the score is above the threshold.
        expected: Time x sensor: what the model holds to be normal, in the data's units.
        network_score: One score per time step.
        threshold: The score above which a reading is flagged.
    """

    data: TrafficData
    scores: pd.DataFrame
    flags: pd.DataFrame
    expected: pd.DataFrame
    network_score: pd.Series
    threshold: float

    @cached_property
    def events(self) -> pd.DataFrame:
        """One row per event, the most severe first."""
        return find_events(
            self.data, self.flags.to_numpy(), self.scores.to_numpy(), self.expected.to_numpy(), self.threshold
        )

    def __repr__(self) -> str:
        return f"Detection({int(self.flags.to_numpy().sum()):,} flagged readings in {self.data})"
