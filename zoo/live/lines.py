"""Take in lines from a pipe or a growing file, and understand them."""

import csv
import json
import math
import os
import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from datamodules.errors import require
from datamodules.readers.cells.vocabulary import MISSING, SENSOR_WORDS, TIME_WORDS, words

_BITE = 2**18
_LONGEST_LINE = 2**24
_POLL_SECONDS = 0.2
_MONDAY = datetime(1970, 1, 5)


def batches(descriptor: int, follow: Path | None = None) -> Iterator[tuple[list[bytes], int]]:
    """The whole lines that have arrived, and the bytes that they took; -1 if a followed file begins anew."""
    rest = b""
    while True:
        bite = os.read(descriptor, _BITE)
        if not bite and follow is None:
            yield [rest], len(rest)
            return
        if not bite and follow is not None:
            if _was_replaced(descriptor, follow):
                with follow.open("rb") as fresh:
                    os.dup2(fresh.fileno(), descriptor)
                rest = b""
                yield [], -1
            time.sleep(_POLL_SECONDS)
            continue
        whole, end, rest = (rest + bite).rpartition(b"\n")
        require(len(rest) < _LONGEST_LINE, "The input has no line ends; give a reading or a time step per line.")
        if end:
            yield whole.split(b"\n"), len(whole) + 1


def _was_replaced(descriptor: int, path: Path) -> bool:
    try:
        now = path.stat()
    except FileNotFoundError:  # between a rotation and the new file
        return False
    return now.st_ino != os.fstat(descriptor).st_ino or now.st_size < os.lseek(descriptor, 0, os.SEEK_CUR)


class LineReader:
    """Understands JSON objects, and CSV under a header. Without a header, CSV is `time,sensor,value`."""

    def __init__(self, sensors: Sequence[str], zone: str | None, header: list[str] | None = None) -> None:
        self.sensors, self.header = set(sensors), header
        self.zone = None if zone is None else pd.Timestamp(0, tz=zone).tzinfo

    def parse(self, line: str) -> tuple[int, dict[str, float]] | None:
        """Seconds on the model's clock, and readings by sensor. None for a header; a ValueError if malformed."""
        if line.startswith("{"):
            fields = json.loads(line)
        else:
            try:
                cells = [cell.strip() for cell in next(csv.reader([line], delimiter=max(",;\t", key=line.count)))]
            except csv.Error as error:
                raise ValueError(error) from None
            if not cells[0][:1].isdigit() and self._is_header(cells):
                self.header = cells
                return None
            fields = dict(zip(self.header or ("time", "sensor", "value"), cells, strict=True))
        stamp = fields.pop(next((key for key in fields if key not in self.sensors and _is_time(key)), ""), None)
        key = next(
            (key for key in fields if key not in self.sensors and words(key) <= SENSOR_WORDS and words(key)), None
        )
        if isinstance(fields.get("values"), dict):
            fields = fields["values"]
        elif key is not None:
            fields = self._of_sensor(str(fields[key]), {name: fields[name] for name in fields if name != key}) or fields
        if not isinstance(stamp, str) or not fields:
            raise ValueError("it needs a time and a reading")
        return self._clock(datetime.fromisoformat(stamp)), {sensor: _number(value) for sensor, value in fields.items()}

    def _of_sensor(self, sensor: str, fields: dict[str, Any]) -> dict[str, Any]:
        """One sensor's line by the model's ids, which are such as `S1 speed` where it has several quantities."""
        if several := {
            f"{sensor} {name}": value for name, value in fields.items() if f"{sensor} {name}" in self.sensors
        }:
            return several
        if "value" in fields or len(fields) == 1:
            return {sensor: fields["value"] if "value" in fields else next(iter(fields.values()))}
        return {}

    def _is_header(self, cells: list[str]) -> bool:
        named = self.sensors.intersection(cells[1:]) or any(words(cell) & SENSOR_WORDS for cell in cells)
        return bool(
            named
            and any(map(_is_time, cells))
            and not any(cell[:4].isdigit() and "-" in cell[4:5] and ":" in cell for cell in cells)
        )

    def _clock(self, moment: datetime) -> int:
        moment = moment.astimezone(self.zone) if moment.tzinfo and self.zone else moment
        return round((moment.replace(tzinfo=None) - _MONDAY).total_seconds())


def _is_time(name: str) -> bool:
    return words(name) <= TIME_WORDS and not any(map(str.isdigit, name))


def _number(value: Any) -> float:
    if value is None or (isinstance(value, str) and value.lower() in MISSING):
        return math.nan
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("a reading must be a number")
    return float(value) if math.isfinite(float(value)) else math.nan
