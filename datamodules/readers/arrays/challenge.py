"""The Parquet layout of the ATD challenge."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from datamodules.data import TrafficData
from datamodules.errors import require
from datamodules.readers.files.failures import reading

TIME_FORMAT = "%m/%d/%Y %H:%M:%S"
_NEEDED = {"Timestamp", "ID", "TotalFlow"}
_OPTIONAL = {"Observed", "Anomaly", "Fraction_Observed", "Latitude", "Longitude"}
_MOST_HOURS = 50 * 8766


@dataclass(frozen=True, eq=False)
class Challenge:
    """
    Attributes:
        complete: Every flow in the file, sampled or not.
        sample: (T, N) boolean: the readings that a detector may see.
        rates: (N,) each sensor's sampling rate.
    """

    complete: TrafficData
    sample: np.ndarray
    rates: np.ndarray

    def sampled(self) -> TrafficData:
        return replace(self.complete, values=np.where(self.sample, self.complete.values, np.nan))

    def sample_for(self, part: TrafficData) -> tuple[np.ndarray, np.ndarray]:
        """`sample` and `rates` for some of the times and sensors."""
        rows = self.complete.times.get_indexer(part.times)
        columns = pd.Index(self.complete.sensors).get_indexer(pd.Index(part.sensors))
        return self.sample[np.ix_(rows, columns)], self.rates[columns]


def is_challenge(path: Path) -> bool:
    if path.suffix.lower() not in (".parquet", ".pq") or path.is_dir():
        return False
    with reading(path, "Parquet"):
        return set(pq.read_schema(path).names) >= _NEEDED


def read_challenge(path: Path) -> Challenge:
    with reading(path, "the ATD challenge's Parquet layout"):
        file = pq.ParquetFile(path, read_dictionary=["Timestamp", "ID"])
        present = _OPTIONAL & set(file.schema_arrow.names)

        def column(name: str) -> pd.Series:  # one at a time: the challenge has 35 million rows
            return file.read([name])[name].to_pandas()

        stamp_codes, stamps = pd.factorize(column("Timestamp"))
        columns, ids = pd.factorize(column("ID"))
        require(len(columns), f"{path} holds no readings.")
        require(min(stamp_codes.min(), columns.min()) >= 0, f"A row of {path} has no Timestamp or no ID.")
        stamps = _parse(pd.Index(np.asarray(stamps)))
        hours, past = divmod(stamps - stamps.min(), pd.Timedelta(hours=1))
        require(past.max() == pd.Timedelta(0), f"The stamps in {path} are not whole hours apart.")
        require(hours.max() < _MOST_HOURS, f"{path} spans over fifty years, from {stamps.min()}.")
        shape = (int(hours.max()) + 1, len(ids))
        cells = hours.to_numpy()[stamp_codes] * len(ids) + columns
        del stamp_codes

        def grid(entries: np.ndarray | bool, empty: float | bool) -> np.ndarray:
            table = np.full(shape, empty)
            table.ravel()[cells] = entries
            return table

        def per_sensor(name: str) -> np.ndarray:
            table = np.empty(len(ids))
            table[columns] = column(name)
            return table

        listed = grid(True, False)
        require(listed.sum() == len(cells), f"{path} has several rows for one ID at one Timestamp.")
        values = grid(column("TotalFlow").to_numpy(np.float64, na_value=np.nan), np.nan)
        sample = grid(column("Observed").eq(1).to_numpy(), False) if "Observed" in present else listed
        labels = coordinates = None
        if "Anomaly" in present and (anomaly := column("Anomaly")).notna().any():
            labels = grid(anomaly.eq(1).to_numpy(), False)
        if present >= {"Latitude", "Longitude"}:
            coordinates = np.stack([per_sensor("Latitude"), per_sensor("Longitude")], axis=1)
        rates = per_sensor("Fraction_Observed") if "Fraction_Observed" in present else sample.mean(0).round(2)
    times = pd.date_range(stamps.min(), periods=shape[0], freq="h", name="time")
    data = TrafficData(values, times, tuple(map(str, ids)), pd.Timedelta(hours=1), None, coordinates, labels)
    return Challenge(data, sample, rates.round(6))


def _parse(stamps: pd.Index) -> pd.DatetimeIndex:
    if isinstance(stamps, pd.DatetimeIndex):
        return stamps
    return pd.to_datetime(stamps, format=TIME_FORMAT if "/" in stamps[0] else "ISO8601")
