"""What each planted cause does to the readings, and the table of what was done."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from datamodules.clock import DAY, HOUR, WEEK
from datamodules.graphs import Graph
from datamodules.simulate.incidents import draw_change, spread_incident
from datamodules.simulate.plan import CAUSES, Slot

# The factor on flows or speeds, from and to.
_FACTORS = {
    "new layout": (0.5, 0.65),
    "restrictions": (0.55, 0.7),
    "corridor works": (0.45, 0.65),
    "diversion": (0.3, 0.5),
    "roadworks": (0.4, 0.6),
    "storm": (0.4, 0.6),
}
_DIVERTED = (1.4, 1.6)  # the factor at the neighbour that takes the traffic
_CLOCK_SHIFT = (8 * HOUR, 12 * HOUR)
_INCIDENT_LASTS = (1, 3)  # hours
_INCIDENTS_APART = 3 * HOUR
_INCIDENT_TRIES = 50


class Planting:
    """Plants things, and keeps account of them.

    Attributes:
        factor: (T, N) what the traffic is multiplied by.
        labels: (T, N) boolean, true at the readings that were touched.
    """

    def __init__(self, usual: np.ndarray, clock: np.ndarray, seconds: float, graph: Graph) -> None:
        """`usual` is (T, N): the readings without noise, had nothing happened."""
        self.factor = np.ones_like(usual)
        self.labels = np.zeros(usual.shape, dtype=bool)
        self._usual, self._seconds, self._graph = usual, seconds, graph
        self._day = (clock - clock[0]) // DAY
        hour = clock % DAY / HOUR
        self._busy = np.flatnonzero((hour >= 7) & (hour < 20)) if seconds <= 6 * HOUR else np.arange(len(clock))
        self._planted: list[tuple[str, int, int, np.ndarray, float]] = []

    def change_traffic(self, slots: Sequence[Slot], sunday: np.ndarray, random: np.random.Generator) -> None:
        """Plant the slots that are about traffic. `sunday` is `usual` as if every day were one."""
        for slot in slots:
            rows = self._rows(slot)
            if slot.cause == "holiday":
                self._scale(slot.cause, rows, slot.columns, sunday[rows] / self._usual[rows])
            elif slot.cause in _FACTORS:
                factor = np.full((rows.stop - rows.start, len(slot.columns)), random.uniform(*_FACTORS[slot.cause]))
                if slot.cause == "diversion":
                    factor[:, 1:] = random.uniform(*_DIVERTED)
                self._scale(slot.cause, rows, slot.columns, factor)

    def scatter_incidents(self, count: int, surge_share: float, random: np.random.Generator) -> None:
        """Incidents by day, wherever they fall."""
        for start in random.choice(self._busy, count):
            self._scale("incident", *self._draw_incident(start, surge_share, random))

    def fit_incidents(self, count: int, surge_share: float, slots: Sequence[Slot], random: np.random.Generator) -> int:
        """Incidents clear of each other, and a day clear of the slots. Returns how many found room."""
        taken = np.zeros_like(self.labels)
        for slot in slots:
            taken[self._rows(slot._replace(first=slot.first - 1, end=slot.end + 1)), slot.columns] = True
        apart, fitted = int(np.ceil(_INCIDENTS_APART / self._seconds)), 0
        for _ in range(count):
            for start in random.choice(self._busy, _INCIDENT_TRIES):
                rows, columns, factor = self._draw_incident(start, surge_share, random)
                if not taken[rows, columns].any():
                    taken[max(0, rows.start - apart) : rows.stop + apart, columns] = True
                    self._scale("incident", rows, columns, factor)
                    fitted += 1
                    break
        return fitted

    def spoil(self, values: np.ndarray, gaps: np.ndarray, slots: Sequence[Slot], random: np.random.Generator) -> None:
        """Plant the slots that are problems of the data, in (T, N) `values` and in the mask of their `gaps`."""
        for slot in slots:
            rows, columns = self._rows(slot), slot.columns
            if slot.cause == "clock error":
                shift = int(np.ceil(random.uniform(*_CLOCK_SHIFT) / self._seconds)) * random.choice([-1, 1])
                values[rows] = np.roll(values[rows], shift, axis=0)
            elif CAUSES[slot.cause].kind == "outage":
                gaps[rows, columns] = True
            elif slot.cause == "dead":
                values[rows, columns] = 0
            elif slot.cause == "stuck":
                values[rows, columns] = max(1, np.ceil(np.median(values[rows, columns])))
            elif slot.cause == "replaying":
                week = round(WEEK / self._seconds)
                source = rows.start - week + np.arange(rows.stop - rows.start) % week
                values[rows, columns] = values[np.ix_(source, columns)]
            elif slot.cause == "impossible value":
                row = int(random.integers(rows.start, rows.stop))
                rows = slice(row, row + 1)
                # All nines, as a logger's overflow reads, and two digits longer than any true reading.
                values[rows, columns], gaps[rows, columns] = 10 ** (len(str(int(values.max()))) + 2) - 1, False
            else:
                continue
            self._note(slot.cause, rows, columns, np.nan)

    def table(self, times: pd.DatetimeIndex, ids: Sequence[str]) -> pd.DataFrame:
        """One row for each thing planted, in order of time."""
        rows = [
            (CAUSES[cause].kind, cause, times[first], times[last], [ids[column] for column in columns], change)
            for cause, first, last, columns, change in sorted(self._planted, key=lambda planted: planted[1])
        ]
        table = pd.DataFrame(rows, columns=["kind", "cause", "start", "end", "sensors", "change"])
        return table.astype({"start": times.dtype, "end": times.dtype, "change": float})

    def _rows(self, slot: Slot) -> slice:
        return slice(*np.searchsorted(self._day, [slot.first, slot.end]).tolist())

    def _draw_incident(
        self, start: int, surge_share: float, random: np.random.Generator
    ) -> tuple[slice, np.ndarray, np.ndarray]:
        """Its rows, its columns with the worst hit first, and its factor at these."""
        duration = max(1, round(random.uniform(*_INCIDENT_LASTS) * HOUR / self._seconds))
        change = draw_change(random, surge_share)
        factor = np.ones_like(self.factor[start : start + duration])
        spread_incident(factor, self._graph, 0, int(random.integers(factor.shape[1])), duration, change)
        strength = np.abs(factor - 1).max(axis=0)
        columns = np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)]
        return slice(start, start + len(factor)), columns, factor[:, columns]

    def _scale(self, cause: str, rows: slice, columns: np.ndarray, factor: np.ndarray) -> None:
        self.factor[rows, columns] *= factor
        usual = self._usual[rows, columns]
        self._note(cause, rows, columns, (usual * factor).sum() / usual.sum() - 1, factor != 1)

    def _note(
        self, cause: str, rows: slice, columns: np.ndarray, change: float, touched: np.ndarray | bool = True
    ) -> None:
        self.labels[rows, columns] |= touched
        self._planted.append((cause, rows.start, rows.stop - 1, columns, change))
