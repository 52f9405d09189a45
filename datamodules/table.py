from typing import Any

from datamodules.base import TrafficDataModule
from datamodules.data import TrafficData
from datamodules.errors import InputError
from datamodules.readers import read


class Table(TrafficDataModule):
    """The user's own file."""

    def __init__(
        self,
        path: str | None = None,
        time: str | None = None,
        sensor: str | None = None,
        value: str | None = None,
        missing: float | None = None,
        start: str | None = None,
        step: str | None = None,
        graph: str | None = None,
        coordinates: str | None = None,
        labels: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.path = path
        self.options: dict[str, Any] = {
            "time": time,
            "sensor": sensor,
            "value": value,
            "missing": missing,
            "start": start,
            "step": step,
            "graph": graph,
            "coordinates": coordinates,
            "labels": labels,
        }

    def load(self) -> TrafficData:
        if self.path is None:
            raise InputError("Give the data's file with `--data.path`.")
        return read(self.path, **self.options)
