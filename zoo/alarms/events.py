"""Join flagged readings into events."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from datamodules.clock import elapsed_steps
from datamodules.data import TrafficData
from zoo.alarms.faults import Fault


class AnomalyType(NamedTuple):
    """A class of anomaly that a model tells apart. Events of a `recurring` type are ranked after all others."""

    name: str
    explanation: str
    recurring: bool = False


class Groups(NamedTuple):
    """Marked readings, in order of sensor and then time, and the group that each belongs to."""

    rows: np.ndarray
    columns: np.ndarray
    group: np.ndarray
    size: int


def group_readings(
    data: TrafficData, marked: np.ndarray, bridges: np.ndarray | None = None, wide: np.ndarray | None = None
) -> Groups:
    """Connect the readings in (T, N) `marked`.

    Two readings of one sensor are joined if at most one step lies between them, not counting
    those in (T, N) `bridges`. Readings of neighbouring sensors are joined if they are at the same
    or at consecutive steps, and so are all readings at the (T,) `wide` steps.
    """
    columns, rows = np.nonzero(marked.T)
    count, steps = len(rows), len(data.times)
    if count == 0:
        return Groups(rows, columns, rows, 0)
    tick = elapsed_steps(data.times, data.step)
    keys = columns * steps + rows
    between = np.diff(tick[rows]) - 1
    if bridges is not None:
        between -= np.diff(np.searchsorted(np.flatnonzero((bridges & ~marked).T), keys))
    runs = np.flatnonzero((np.diff(columns) == 0) & (between <= 1))
    sources, targets = [runs], [runs + 1]

    graph = data.event_graph()
    if graph is not None:
        cell, neighbour = graph.undirected().adjacency()[columns].nonzero()
        follows = np.append(np.diff(tick) == 1, False)
        for shift, possible in ((0, True), (1, follows[rows[cell]])):
            wanted = neighbour.astype(np.int64) * steps + rows[cell] + shift
            found = np.searchsorted(keys, wanted).clip(max=count - 1)
            joined = (keys[found] == wanted) & possible
            sources.append(cell[joined])
            targets.append(found[joined])

    if wide is not None:
        cells = np.flatnonzero(wide[rows])
        cells = cells[np.argsort(rows[cells], kind="stable")]
        close = np.diff(tick[rows[cells]]) <= 2
        sources.append(cells[:-1][close])
        targets.append(cells[1:][close])

    links = np.concatenate(sources), np.concatenate(targets)
    joins = sparse.coo_array((np.ones(len(links[0]), dtype=bool), links), shape=(count, count))
    size, group = connected_components(joins, directed=False)
    return Groups(rows, columns, group, size)


def is_wide(flagged: np.ndarray | int, scored: np.ndarray | int) -> np.ndarray:
    """Whether so many flagged sensors are the whole network's affair: half of them, or a quarter if that is a dozen."""
    flagged = np.asarray(flagged)
    return ((flagged >= 6) & (2 * flagged >= scored)) | ((flagged >= 12) & (4 * flagged >= scored))


def wide_steps(flags: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return is_wide(flags.sum(axis=1), (~np.isnan(scores)).sum(axis=1))


def group_flags(data: TrafficData, flags: np.ndarray, scores: np.ndarray, threshold: float) -> Groups:
    """An event goes on through readings that stay above half the threshold."""
    return group_readings(data, flags, scores > threshold / 2, wide_steps(flags, scores))


def find_events(
    data: TrafficData,
    flags: np.ndarray,
    scores: np.ndarray,
    expected: np.ndarray,
    threshold: float,
    types: np.ndarray | None = None,
) -> pd.DataFrame:
    """One row per group of flagged readings. Its severity is the sum of their scores.

    With (T, N) `types`, an event's `type` is the number that holds most of its severity.
    """
    rows, columns, group, size = group_flags(data, flags, scores, threshold)
    cells = pd.DataFrame({"group": group, "row": rows, "column": columns, "score": scores[rows, columns]})
    by_group = cells.groupby("group")
    peak = by_group["score"].idxmax().to_numpy(dtype=np.int64)
    ids = np.array(data.sensors, dtype=object)

    shares = cells.groupby(["group", "column"])["score"].sum().reset_index()
    shares = shares.sort_values(["group", "score"], ascending=[True, False], kind="stable")
    counts = np.bincount(shares["group"].to_numpy(dtype=np.int64), minlength=size)
    members, ends = ids[shares["column"].to_numpy(dtype=np.int64)].tolist(), counts.cumsum()

    wide = np.bincount(group, wide_steps(flags, scores)[rows], size) > 0
    lower = data.values[rows[peak], columns[peak]] < expected[rows[peak], columns[peak]]

    events = pd.DataFrame(
        {
            "kind": np.where(wide, "network-wide", np.where(lower, "drop", "surge")).astype(object),
            "fault": np.zeros(size, dtype=bool),
            "start": data.times[by_group["row"].min().to_numpy(dtype=np.int64)],
            "end": data.times[by_group["row"].max().to_numpy(dtype=np.int64)],
            "sensors": pd.Series([members[a:b] for a, b in zip(ends - counts, ends, strict=True)], dtype=object),
            "sensor_count": counts,
            "readings": by_group.size().to_numpy(),
            "peak_time": data.times[rows[peak]],
            "peak_sensor": ids[columns[peak]],
            "peak_score": scores[rows[peak], columns[peak]],
            "observed": data.values[rows[peak], columns[peak]],
            "expected": expected[rows[peak], columns[peak]],
            "severity": by_group["score"].sum().to_numpy(),
        }
    )
    if types is not None:
        votes = np.zeros((size, int(types.max()) + 1))
        np.add.at(votes, (group, types[rows, columns]), scores[rows, columns])
        events["type"] = votes.argmax(axis=1)
    events = events.sort_values("severity", ascending=False, kind="stable", ignore_index=True)
    events.insert(0, "event", np.arange(1, size + 1))
    return events


def fault_events(data: TrafficData, faults: list[Fault], scores: np.ndarray, expected: np.ndarray) -> pd.DataFrame:
    """Rows like those of `find_events`, the longest fault first."""
    rows = []
    for kind, column, steps, _ in sorted(faults, key=lambda fault: -len(fault.rows)):
        own, sensor = np.nan_to_num(scores[steps, column]), data.sensors[column]
        peak = steps[own.argmax()]
        rows.append(
            {
                "kind": kind,
                "fault": True,
                "start": data.times[steps[0]],
                "end": data.times[steps[-1]],
                "sensors": [sensor],
                "sensor_count": 1,
                "readings": len(steps),
                "peak_time": data.times[peak],
                "peak_sensor": sensor,
                "peak_score": own.max(),
                "observed": data.values[peak, column],
                "expected": expected[peak, column],
                "severity": own.sum(),
            }
        )
    return pd.DataFrame(rows)
