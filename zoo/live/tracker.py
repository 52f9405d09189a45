"""Join flagged readings into events step by step, by the rules of `zoo.alarms.events`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from datamodules.graphs import Graph
from zoo.alarms.events import is_wide

_NEVER = -(2**62)

Event = dict[str, Any]
"""An open event, in plain data. `live` gives, for each sensor that may still add to it, the tick of its last flag
and the calm steps since."""


class Tracker:
    def __init__(self, sensors: Sequence[str], graph: Graph | None, threshold: float, events: list[Event]) -> None:
        self.sensors, self.threshold, self.events = sensors, threshold, events
        for event in events:  # JSON has made texts of their columns
            event |= {name: {int(column): each for column, each in event[name].items()} for name in ("live", "shares")}
        self.neighbours: list[list[int]] = [[] for _ in sensors]
        for source, target in [] if graph is None else graph.undirected().edge_index.T.tolist():
            self.neighbours[source].append(target)

    def step(
        self, tick: int, time: str, values: np.ndarray, expected: np.ndarray, scores: np.ndarray
    ) -> Iterator[Event]:
        """The messages that one step's (N,) results give."""
        flagged = np.flatnonzero(scores > self.threshold).tolist()
        for event in self.events:
            for calm in event["live"].values():
                calm[1] += tick - event["tick"] - 1  # skipped steps
            event["live"] = {column: calm for column, calm in event["live"].items() if calm[1] <= 1}
        wide = bool(is_wide(len(flagged), int((~np.isnan(scores)).sum())))
        owner = {column: event for event in self.events for column in event["live"]}
        gathering = next((event for event in self.events if wide and tick - event["wide_at"] <= 2), None)
        for column in flagged:
            near = [
                owner[other]
                for other in self.neighbours[column]
                if other in owner and tick - owner[other]["live"][other][0] <= 1
            ]
            touched = {id(event): event for event in (owner.get(column), gathering, *near) if event is not None}
            event, *others = sorted(
                touched.values(), key=lambda each: (not each["sent"], each["start"], each["id"])
            ) or [self._open(time, column)]
            for other in others:
                _absorb(event, other)
                owner.update(dict.fromkeys(other["live"], event))
                self.events[:] = [each for each in self.events if each is not other]
                if other["sent"]:
                    yield self._message("close", other) | {"merged_into": event["id"]}
            owner[column], gathering = event, event if wide else None
            _absorb(event, _of_reading(tick, time, column, values[column], expected[column], scores[column], wide))

        for event in list(self.events):
            event["tick"] = tick
            for column, calm in event["live"].items():
                calm[1] += not scores[column] > self.threshold / 2
            if not event["sent"]:
                event["sent"] = True
                yield self._message("open", event)
            if all(calm[1] > 1 for calm in event["live"].values()) and tick - event["wide_at"] >= 2:
                self.events[:] = [each for each in self.events if each is not event]
                yield self._message("close", event)

    def close_all(self) -> Iterator[Event]:
        yield from (self._message("close", event) for event in self.events)
        self.events.clear()

    def _open(self, time: str, column: int) -> Event:
        """Its id comes from the data alone, so an event that is found again has the same."""
        blank = {
            "live": {},
            "shares": {},
            "readings": 0,
            "peak": [-np.inf],
            "wide_at": _NEVER,
            "end": time,
        }
        self.events.append(
            {"id": f"{pd.Timestamp(time):%Y%m%dT%H%M%S}-{self.sensors[column]}", "start": time, "sent": False, **blank}
        )
        return self.events[-1]

    def _message(self, status: str, event: Event) -> Event:
        score, time, column, observed, expected = event["peak"]
        return {
            "status": status,
            "id": event["id"],
            "kind": "network-wide" if event["wide_at"] > _NEVER else "drop" if observed < expected else "surge",
            "start": event["start"],
            "end": event["end"],
            "sensors": [
                self.sensors[each] for each in sorted(event["shares"], key=lambda each: -event["shares"][each])
            ],
            "readings": event["readings"],
            "peak_time": time,
            "peak_sensor": self.sensors[column],
            "peak_score": score,
            "observed": observed,
            "expected": expected,
            "severity": sum(event["shares"].values()),
        }


def _of_reading(tick: int, time: str, column: int, value: float, expected: float, score: float, wide: bool) -> Event:
    value, expected, score = float(value), float(expected), float(score)
    return {
        "start": time,
        "end": time,
        "live": {column: [tick, 0]},
        "shares": {column: score},
        "readings": 1,
        "peak": [score, time, column, value, expected],
        "wide_at": tick if wide else _NEVER,
    }


def _absorb(event: Event, other: Event) -> None:
    event["start"], event["end"] = min(event["start"], other["start"]), max(event["end"], other["end"])
    event["live"] |= other["live"]
    for column, share in other["shares"].items():
        event["shares"][column] = event["shares"].get(column, 0.0) + share
    event["readings"] += other["readings"]
    event["peak"] = other["peak"] if other["peak"][0] > event["peak"][0] else event["peak"]
    event["wide_at"] = max(event["wide_at"], other["wide_at"])
