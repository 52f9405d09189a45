"""One cause, as a person should read it."""

from dataclasses import dataclass

import pandas as pd

LASTING, WIDE, INCIDENT, HOLIDAY = TRAFFIC = ("lasting change", "network-wide", "incident", "holiday")
CLOCK, OUTAGE, FAULT = DATA = ("clock error", "outage", "sensor fault")


@dataclass(frozen=True, eq=False)
class Finding:
    """
    Attributes:
        start, end: A change that the model knew of starts before the data does.
        spans: The first and last row of each time that it happened.
        columns: Its sensors' positions, the worst hit first.
        change: Observed over usual, less one.
        impact: The traffic that is missing or added; where readings do not add up, the hours times the share by
            which they are off. For a problem of the data, the hours of readings that are lost.
        headline: What and where.
        detail: When, how much and why.
        cause: A tag such as `dead`, or a holiday's name.
        origin: The position of the sensor where it began.
        levels: For a lasting change, each sensor's level without it, as `Survey.level` measures it.
    """

    kind: str
    start: pd.Timestamp
    end: pd.Timestamp
    spans: list[tuple[int, int]]
    columns: list[int]
    change: float
    impact: float
    headline: str
    detail: str
    cause: str = ""
    origin: int | None = None
    levels: dict[int, float] | None = None

    @property
    def is_traffic(self) -> bool:
        return self.kind in TRAFFIC

    @property
    def text(self) -> str:
        return f"{self.headline}. {self.detail}"
