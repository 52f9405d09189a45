"""One mechanism for every causal model: new steps are scored after the model's history, and then become part of it."""

import hashlib
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from datamodules.clock import from_wall_clock
from datamodules.data import TrafficData
from datamodules.errors import require
from zoo import checkpoint
from zoo.detector import Detector
from zoo.live.lines import LineReader
from zoo.live.steps import Backlog, Steps
from zoo.live.tracker import Event, Tracker
from zoo.readings import Readings

_FORMAT = 1
_KEY = "traffic_zoo_watch"
_COMPLAINTS = 5  # of each kind are spelt out; the rest are only counted


class Watcher:
    """
    Args:
        state: Where to resume from, if it exists, and where `save` writes.
        wait: The steps that a reading may lag behind the newest.
        scores: Also give a message with each step's scores.

    Attributes:
        position: A followed file's identity and how far it has been read, which is saved with the state.
    """

    def __init__(self, model: Detector, state: Path | None = None, wait: int = 0, scores: bool = False) -> None:
        require(
            model.causal,
            f"This {model.model_name()} uses later readings, so it cannot run live; use a causal model, such as "
            "incident, context with `--model.causal true`, lrdtl with `--model.online true`, profile, swtf or s_dkfn.",
        )
        require(wait >= 0, "`--wait` must not be negative.")
        self.model, self.path, self.with_scores, self._identity = model, state, scores, _fingerprint(model)
        saved = self._load(state) if state is not None and state.exists() else {}
        if saved.get("history"):
            values, clock = saved["history"]
            model.layout = replace(model.layout, history=Readings(values, clock, model.layout.step))
        layout, self.backlog = model.layout, Backlog(**saved.get("backlog", {}))
        self.position: list[int] = saved.get("position", [0, 0])
        self.reader = LineReader(layout.sensors, layout.zone, saved.get("header"))
        self.steps = Steps(layout.sensors, layout.step, layout.phase, wait, self.backlog)
        self.tracker = Tracker(layout.sensors, layout.sites.joined(), model.cutoff or 0.0, saved.get("events", []))
        self.complaints: list[str] = []

    def feed(self, lines: list[bytes]) -> Iterator[Event]:
        counts = self.backlog.counts
        for raw in filter(None, map(bytes.strip, lines)):
            counts["lines"] += 1
            line = raw.decode("utf-8-sig", errors="replace")
            try:
                parsed = self.reader.parse(line)
                problem = parsed and self.steps.add(*parsed)
            except (ValueError, OverflowError, RecursionError):
                problem = "malformed"
            if problem:
                counts[problem] += 1
                if counts[problem] <= _COMPLAINTS:
                    self.complaints.append(
                        f"Line {counts['lines']:,} is passed over ({problem.replace('_', ' ')}): {line[:80]}"
                    )
        yield from self._score(self.steps.take())

    def finish(self) -> Iterator[Event]:
        """At the end of the input. With a state file, what is open or incomplete waits there for more."""
        if self.path is None:
            yield from self._score(self.steps.take(everything=True))
            yield from self.tracker.close_all()

    def _score(self, steps: list[tuple[int, dict[str, float]]]) -> Iterator[Event]:
        if not steps:
            return
        model, sensors = self.model, self.model.layout.sensors
        clock = np.array([each for each, _ in steps])
        values = np.array([[readings.get(sensor, np.nan) for sensor in sensors] for _, readings in steps])
        data = TrafficData(values, from_wall_clock(clock), sensors, pd.Timedelta(seconds=model.layout.step))
        found = model.detect(data)
        model.layout = model.layout.remembering(model.layout.arrange(data)[0], model.history_steps())
        ticks, times = (clock // model.layout.step).tolist(), data.times.strftime("%Y-%m-%dT%H:%M:%S")
        for tick, time, *results in zip(
            ticks, times, values, found.expected.to_numpy(), found.scores.to_numpy(), strict=True
        ):
            if self.with_scores:
                scores = {
                    sensor: score for sensor, score in zip(sensors, results[2].tolist(), strict=True) if score == score
                }
                yield {"status": "scores", "time": time, "scores": scores}
            yield from self.tracker.step(tick, time, *results)

    def save(self) -> None:
        """Call it once the messages so far are out: after a kill some may come twice, but none is lost."""
        if self.path is not None:
            history = self.model.layout.history
            content = {
                _KEY: _FORMAT,
                "model": self._identity,
                "history": history and [history.values, history.clock],
                "backlog": asdict(self.backlog),
                "events": self.tracker.events,
                "header": self.reader.header,
                "position": self.position,
            }
            checkpoint.write(content, self.path)

    def _load(self, path: Path) -> dict[str, Any]:
        foreign = f"{path} is no state of `watch` that can be read; name another."
        saved = checkpoint.read_safely(path, foreign, damaged=foreign)
        require(isinstance(saved, dict) and isinstance(saved.get(_KEY), int), foreign)
        require(saved[_KEY] <= _FORMAT, f"{path} was written by a newer traffic-zoo; upgrade to read it.")
        require(saved["model"] == self._identity, f"{path} is the state of another model; name another `--state`.")
        return saved


def _fingerprint(model: Detector) -> str:
    """Of what a later version would read from the same checkpoint, too."""
    return hashlib.sha256(
        repr((model.model_name(), model.layout.sensors, model.layout.step, model.cutoff)).encode()
    ).hexdigest()
