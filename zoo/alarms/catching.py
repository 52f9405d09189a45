"""Alarms against a log of incidents: how many are caught, how soon, and at how many false alarms.

- Of a place's columns, the highest score counts.
- An alarm is a flagged step with no flagged step at its place in the 30 minutes before.
- An incident is caught by an alarm at its place or the next upstream, from 15 minutes before its start to 30 after.
- An alarm is false unless its place, or one of the two downstream, has an incident from 15 minutes before whose start
  to 30 after whose end it falls.

Without a direction of travel, a place's neighbours in the graph stand for those upstream and downstream; without a
graph each place is alone. With long steps, the minutes before a step or a start stretch to one step.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from datamodules.blocks.table import in_blocks
from datamodules.blocks.work import by_blocks
from datamodules.clock import DAY, wall_clock
from datamodules.data import TrafficData
from datamodules.places import Places

QUIET, EARLY, LATE = (pd.Timedelta(minutes=minutes) for minutes in (30, 15, 30))
_KEPT_BUDGETS, _LEAST_KEPT = 20, 2**15  # the steps of a block that may be false alarms

Reach = Literal["upstream", "neighbours", "place"]


class FalseAlarms(NamedTuple):
    """The sorted thresholds under which each would `begin` and `cease`, the `lowest` score, and their span."""

    begin: np.ndarray
    cease: np.ndarray
    lowest: float
    place_days: float

    def rate(self, thresholds: np.ndarray) -> np.ndarray:
        count = self.cease.searchsorted(thresholds, "right") - self.begin.searchsorted(thresholds, "right")
        return count / (self.place_days or 1)

    def thresholds(self, budgets: np.ndarray, further: np.ndarray) -> np.ndarray:
        """See `Alarms.thresholds`. They are among its own levels and the `further` ones."""
        levels = np.unique(np.concatenate([self.begin, self.cease, further, [self.lowest]]))
        levels = levels[levels >= self.lowest][::-1]
        false = self.rate(levels)
        passed = np.maximum.accumulate(false).searchsorted(budgets, "right")
        return levels[np.where(passed < len(levels), passed - 1, len(levels) - 1 - false[::-1].argmax())]


class Alarms:
    """The alarms at every threshold at once.

    A step is an alarm while the threshold is below its score and not below the highest score of the time before it. So
    lowering the threshold also joins alarms, and neither their number nor the catch is monotonic.

    Args:
        scores: (T, N), NaN where there is none. Give the steps before the tested ones too: they decide what is new.
        times, step: The T stamps, and their grid's step.
        sites: The places behind the N columns.
        log: `start`, `end` and `sensor`, a place's id. Without one, every alarm is false.
        tested: Boolean, broadcasts to `scores`: where false alarms count, and incidents that begin there.

    Attributes:
        incidents: The rows of the log that count.
        place_days: How many days' worth of tested steps have a score, summed over the places.
        reach: Whose alarms catch an incident, beside those of its own place.
    """

    def __init__(
        self,
        scores: np.ndarray,
        times: pd.DatetimeIndex,
        step: pd.Timedelta,
        sites: Places,
        log: pd.DataFrame | None = None,
        tested: np.ndarray | bool = True,
    ) -> None:
        tested = sites.highest(np.broadcast_to(tested, scores.shape))
        scores = sites.highest(np.nan_to_num(scores.astype(np.float64), copy=False, nan=np.nan))
        before = pd.DataFrame(scores, times).rolling(max(QUIET, step), closed="left").max().fillna(-np.inf).to_numpy()
        scored, rising = ~np.isnan(scores), scores > before
        daily = len(np.unique(wall_clock(times) % DAY))
        if (times[-1] - times[0]).total_seconds() < DAY and step > pd.Timedelta(0):
            daily = max(daily, int(DAY // step.total_seconds()))
        self.place_days = float((scored & tested).sum() / daily * max(step.total_seconds() / DAY, 1))
        self.reach, catching, excused = _near(sites)

        log = pd.DataFrame({"start": times[:0], "end": times[:0], "sensor": ""}) if log is None else log
        log = log[log["sensor"].isin(sites.ids)]
        places = pd.Index(sites.ids).get_indexer(log["sensor"])
        stamps, starts, ends = (_seconds(each) for each in (times, log["start"], log["end"]))
        # A stamp begins its step, so the step in which an incident starts is never too early.
        firsts = stamps.searchsorted(starts - max(EARLY.total_seconds(), step.total_seconds() - 1e-3))
        lasts, overs = (stamps.searchsorted(each + LATE.total_seconds(), "right") for each in (starts, ends))

        false = rising & tested
        for first, over, near in zip(firsts, overs, _rows(excused, places), strict=True):
            false[first:over, near] = False
        lowest = float(scores.min(where=scored, initial=np.inf)) if scored.any() else 0.0
        self.false = FalseAlarms(np.sort(scores[false]), np.sort(before[false]), lowest, self.place_days)

        began = stamps.searchsorted(starts, "right") - 1
        counted = (began >= 0) & tested[began, places] & (firsts < lasts)
        self.incidents = log[counted]
        chances = [np.empty((4, 0))]
        windows = zip(firsts[counted], lasts[counted], starts[counted], _rows(catching, places[counted]), strict=True)
        for number, (first, last, start, near) in enumerate(windows):
            rows, columns = np.nonzero(rising[first:last, near])
            cells = rows + first, near[columns]
            chances.append(
                np.stack([np.full(len(rows), number), before[cells], scores[cells], (stamps[cells[0]] - start) / 60])
            )
        self._chances = np.concatenate(chances, axis=1)

    @classmethod
    def of(cls, scores: np.ndarray, data: TrafficData, tested: np.ndarray | bool = True) -> "Alarms":
        """Against the log of `data`, whose (T, N) scores these are."""
        return cls(scores, data.times, data.step, data.sites, data.incidents, tested)

    def false_alarms(self, threshold: float) -> float:
        """Per place and day, when the scores above `threshold` are flagged."""
        return float(self.false.rate(np.array(threshold)))

    def minutes(self, threshold: float) -> np.ndarray:
        """For each of `incidents`, from its start to the stamp of the first alarm that catches it; NaN if none does."""
        number, before, score, minutes = self._chances
        raised, first = (before <= threshold) & (threshold < score), np.full(len(self.incidents), np.nan)
        np.fmin.at(first, number[raised].astype(int), minutes[raised])
        return first

    def thresholds(self, budgets: np.ndarray) -> np.ndarray:
        """For each budget, the last threshold on the way down before the false alarms per place-day first pass it.

        If they never do, it is the lowest threshold at which they are most: any lower, alarms only run together.
        """
        return self.false.thresholds(budgets, self._chances[2])

    def threshold(self, budget: float) -> float:
        return float(self.thresholds(np.array([budget]))[0])


def threshold_for_budget(
    budget: float,
    scores: np.ndarray,
    times: pd.DatetimeIndex,
    step: pd.Timedelta,
    sites: Places,
    log: pd.DataFrame | None = None,
) -> float:
    """The threshold, lowered until the false alarms per place-day of these (T, N) scores would first pass `budget`.

    The scores above it are to be flagged. Without a log every alarm counts as false, so it errs on the quiet side.
    A model calls `Detector.threshold_within`, which knows all but the first two arguments.
    """
    if log is not None or not in_blocks(scores):
        return Alarms(np.asarray(scores), times, step, sites, log).threshold(budget)

    def highest(block: slice) -> dict[str, np.ndarray]:
        """Of the places whose first column is in the block. Far below the threshold, no alarm matters."""
        first = sites.first[sites.of]
        if not len(columns := np.flatnonzero((first >= block.start) & (first < block.stop))):
            return dict.fromkeys(FalseAlarms._fields, np.empty(0, scores.dtype))
        own = Places(sites.of[columns].tolist(), sites.quantities[columns].tolist())
        begin, cease, lowest, days = Alarms(scores[:, columns], times, step, own).false
        most = max(_LEAST_KEPT, round(_KEPT_BUDGETS * budget * days))
        kept = {"begin": begin[-most:].astype(scores.dtype), "cease": cease[-most:].astype(scores.dtype)}
        return kept | {"lowest": np.array([lowest]), "place_days": np.array([days])}

    found = by_blocks("Threshold", scores, highest)
    begin, cease = (np.sort(found[name]) for name in ("begin", "cease"))
    false = FalseAlarms(begin, cease, found["lowest"].min(), found["place_days"].sum())
    return float(false.thresholds(np.array([budget]), np.empty(0))[0])


def _near(sites: Places) -> tuple[Reach, sparse.csr_array, sparse.csr_array]:
    """With a row for an incident's place: the places whose alarms catch it, and those whose alarms it excuses."""
    own = sparse.eye_array(len(sites), format="csr")
    if sites.downstream.size:
        behind, ahead = sites.downstream
        near = sparse.csr_array(own + sparse.coo_array((np.ones(len(ahead)), (ahead, behind)), shape=own.shape))
        return "upstream", near, near @ near
    if sites.graph is not None and sites.graph.edge_index.size:
        near = sparse.csr_array(own + sites.graph.undirected().adjacency())
        return "neighbours", near, near
    return "place", own, own


def _rows(matrix: sparse.csr_array, rows: np.ndarray) -> Iterator[np.ndarray]:
    return (matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]] for row in rows)


def _seconds(stamps: pd.DatetimeIndex | pd.Series) -> np.ndarray:
    """As time passes, whatever the clocks do."""
    return pd.DatetimeIndex(stamps).to_numpy("datetime64[ms]").astype(np.int64) / 1000
