"""Gather readings into time steps, and release each step once, in order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from datamodules.clock import DAY

_SLACK = 0.35  # of a step


@dataclass
class Backlog:
    """All of this is plain data, and is saved as it is.

    Attributes:
        released: The clock of the last step that was scored.
        waiting: The readings of steps that may still get more, by clock and sensor.
        doubted: A line far ahead of the others. A slip of the year would make all later lines late, so it counts
            only once the next line agrees.
    """

    released: int | None = None
    waiting: dict[int, dict[str, float]] = field(default_factory=dict)
    doubted: tuple[int, dict[str, float]] | None = None
    counts: dict[str, int] = field(
        default_factory=lambda: dict.fromkeys(("lines", "steps", "late", "repeated", "malformed", "unknown_sensor"), 0)
    )


class Steps:
    """A step is whole when every sensor has reported, or when a step over `wait` steps later has begun."""

    def __init__(self, sensors: Sequence[str], step: int, phase: int, wait: int, backlog: Backlog) -> None:
        self.sensors, self.step, self.phase, self.wait, self.backlog = set(sensors), step, phase, wait, backlog
        self._whole: list[tuple[int, dict[str, float]]] = []
        self._last: dict[str, float] = {}

    def add(self, clock: int, readings: dict[str, float]) -> str | None:
        """Take in a line. Returns what is wrong with it, as a key of the counts."""
        backlog, point = self.backlog, round((clock - self.phase) / self.step) * self.step + self.phase
        known = {sensor: value for sensor, value in readings.items() if sensor in self.sensors}
        if abs(point - clock) > _SLACK * self.step:
            return "malformed"
        if not known:
            return "unknown_sensor"
        newest = max(backlog.waiting, default=backlog.released)
        doubted, backlog.doubted = backlog.doubted, None
        far = max(DAY, 7 * self.step)
        if doubted is not None and 0 <= point - doubted[0] <= far:
            self._store(*doubted)
        else:
            backlog.counts["malformed"] += doubted is not None
            if newest is not None and point - newest > far:
                backlog.doubted = point, known
                return None
        return self._store(point, known)

    def _store(self, clock: int, readings: dict[str, float]) -> str | None:
        backlog = self.backlog
        if backlog.released is not None and clock <= backlog.released:
            return "repeated" if clock == backlog.released and readings.keys() <= self._last.keys() else "late"
        step = backlog.waiting.setdefault(clock, {})
        repeated = any(not math.isnan(step.get(sensor, math.nan)) for sensor in readings)
        step |= {sensor: value for sensor, value in readings.items() if math.isnan(step.get(sensor, math.nan))}
        newest = max(backlog.waiting)
        while backlog.waiting:
            oldest = min(backlog.waiting)
            in_turn = self.wait == 0 or backlog.released is None or oldest - backlog.released == self.step
            if not (
                (in_turn and len(backlog.waiting[oldest]) == len(self.sensors))
                or newest - oldest > self.wait * self.step
            ):
                break
            self._release(oldest)
        return "repeated" if repeated else None

    def _release(self, clock: int) -> None:
        self.backlog.released, self._last = clock, self.backlog.waiting.pop(clock)
        self.backlog.counts["steps"] += 1
        self._whole.append((clock, self._last))

    def take(self, everything: bool = False) -> list[tuple[int, dict[str, float]]]:
        """The steps that have become whole; at the end of the input, all."""
        if everything and self.backlog.doubted:
            self._store(*self.backlog.doubted)
        for clock in sorted(self.backlog.waiting) if everything else ():
            self._release(clock)
        whole, self._whole = self._whole, []
        return whole
