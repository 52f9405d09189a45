"""Public datasets whose anomalies people have marked."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from datamodules.data import TrafficData
from datamodules.errors import require
from datamodules.public import Dataset, PublicDataModule, find
from datamodules.readers.files.failures import reading
from datamodules.split import Split


class AnoLT(PublicDataModule):
    """Volumes at signals in Victoria, Australia, labelled by the dataset's inspectors."""

    dataset = Dataset("AnoLT", readings=("2019.parquet", "*.parquet"))

    def __init__(self, label_set: Literal[1, 2] = 1, val: float = 0.0, test: float = 0.3, **kwargs: Any) -> None:
        """
        Args:
            label_set: Which of the two sets of labels.
            val: The share of the time steps, before the test span, that is for validation.
            test: The share of the time steps, at the end, that the model never learns from.
        """
        super().__init__(val=val, test=test, **kwargs)
        self.label_set = label_set

    def read(self, file: Path, **options: Any) -> TrafficData:
        return super().read(file, sensor="sensor", value="volume", labels=f"label_set_{self.label_set}", **options)

    def divide(self, data: TrafficData) -> Split:
        return replace(super().divide(data), oracle=True)


class NYC(PublicDataModule):
    """Hourly taxi arrivals in New York's zones in 2018, with 20 events that the authors of GLOSS chose."""

    dataset = Dataset("NYC-2018", readings=("taxi_arrivals_hourly.parquet",))

    def divide(self, data: TrafficData) -> Split:
        file = _beside(self, "events.csv")
        with reading(file, "a table of start, end and zones"):
            events = pd.read_csv(file, parse_dates=["start", "end"], dtype={"zones": str})
            events["sensors"] = events["zones"].str.findall(r"\d+")
        return replace(super().divide(data), listed_events=events[["start", "end", "sensors"]])


class Dodgers(PublicDataModule):
    """One on-ramp near the Dodgers' stadium. The two hours from half an hour before each game's end are labelled."""

    dataset = Dataset("Dodgers", readings=("dodgers.data",), missing=-1)

    def read(self, file: Path, **options: Any) -> TrafficData:
        data, games = super().read(file, date_format="month-first", **options), _beside(self, "dodgers.events")
        with reading(games, "a list of games"):
            table = pd.read_csv(games, header=None, usecols=[0, 2], encoding="latin1")
            ends = pd.to_datetime(table[0] + " " + table[2], format="%m/%d/%y %H:%M:%S")
        minutes = (data.times.to_numpy()[:, None] - ends.to_numpy()) / np.timedelta64(1, "m")
        return replace(
            data, sensors=("on-ramp",), labels=((minutes >= -30) & (minutes <= 90)).any(axis=1, keepdims=True)
        )

    def divide(self, data: TrafficData) -> Split:
        if self.val or self.test:
            return super().divide(data)
        # By default a model learns from the whole season, without its labels, and is judged on every game.
        return Split(data, replace(data, labels=None), len(data.times), np.ones((len(data.times), 1), dtype=bool))


def _beside(datamodule: PublicDataModule, name: str) -> Path:
    folder = datamodule.locate().parent
    file = find(folder, [name])
    require(file, f"{datamodule.dataset.name} needs its {name} in {folder}.")
    assert file is not None
    return file
