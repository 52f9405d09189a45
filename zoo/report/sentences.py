"""Events in plain words."""

from typing import Any

import pandas as pd

from zoo.findings.words import number, places, span

_FAULTS = {
    "dead": "reported zero although traffic was expected",
    "stuck": "reported the same value throughout",
    "replaying": "repeated an earlier week exactly",
}


def kind(event: Any) -> str:
    """With the model's own type, if it has one."""
    return f"{event.kind} {getattr(event, 'type', '')}".strip()


def headline(event: Any) -> str:
    """What happened and where, for a row of the events."""
    if event.kind in _FAULTS:
        return f"{places(event.sensors)} {_FAULTS[event.kind]}"
    if event.kind == "network-wide":
        return f"Readings were unusual across the network, at {event.sensor_count:,} sensors"
    return f"Readings {'fell' if event.kind == 'drop' else 'rose'} at {places(event.sensors)}"


def detail(event: Any, step: pd.Timedelta) -> str:
    when = span(event.start, event.end, step)
    if event.kind in _FAULTS:
        return f"{when}; {event.readings:,} readings."
    who = event.peak_sensor if event.sensor_count > 1 else "it"
    text = f"{when}. At the peak {who} read {number(event.observed)}, where {number(event.expected)} was expected"
    if event.expected > 0 and 0 <= event.observed < 3 * event.expected:
        text += f" ({event.observed / event.expected - 1:+.0%})"
    return f"{text}. {getattr(event, 'explanation', '')}".strip()
