"""Numbers, times and names as people read them."""

import math
from typing import Any

import pandas as pd

_NOT_ACCURACY = (
    "threshold",
    "readings",
    "unscored",
    "flagged",
    "events",
    "faults",
    "test_readings",
    "undefined",
    "by_rate",
)


def number(value: float) -> str:
    if math.isnan(value):
        return "unknown"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def span(start: pd.Timestamp, end: pd.Timestamp, step: pd.Timedelta) -> str:
    """Such as `Tue 2019-01-01 06:00 to 09:30`."""
    day = "%a %Y-%m-%d"
    if step >= pd.Timedelta(days=1):
        return f"{start:{day}}" if start == end else f"{start:{day}} to {end:{day}}"
    hour = "%H:%M:%S" if step.total_seconds() % 60 else "%H:%M"
    first = f"{start:{day} {hour}}"
    if start == end:
        return first
    return f"{first} to {end:{hour}}" if start.date() == end.date() else f"{first} to {end:{day} {hour}}"


def places(sensors: list[str], most: int = 3) -> str:
    """The first few; fewer if their names are long."""
    while most > 1 and sum(map(len, sensors[:most])) > 50:
        most -= 1
    rest = f" and {len(sensors) - most:,} more" if len(sensors) > most else ""
    return ", ".join(sensors[:most]) + rest


def accuracy_rows(metrics: dict[str, Any]) -> list[tuple[str, str]]:
    """The figures that come from labels, each as a name and its value or the reason that it has none."""
    rows = [(name, name, metrics) for name in metrics if name not in _NOT_ACCURACY]
    rows += [(f"f1 at rate {rate}", "f1", figures) for rate, figures in metrics.get("by_rate", {}).items()]
    return [
        (
            title,
            f"undefined: {figures['undefined'][name]}"
            if figures[name] is None
            else f"{figures[name]:.{0 if name.startswith('found') else 3}f}",
        )
        for title, name, figures in rows
    ]
