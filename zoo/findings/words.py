"""Numbers, times and names as people read them."""

import math

import pandas as pd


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
