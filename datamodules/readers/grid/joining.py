"""Bring the entries of all files into one zone and one list."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from datamodules.clock import parse_zone
from datamodules.errors import require
from datamodules.readers.roles.entries import Entries


def flat(entries: Entries) -> Entries:
    """With a row for each value."""

    def column(array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, entries.values.shape).reshape(-1, 1)

    labels = None if entries.labels is None else column(entries.labels)
    return replace(
        entries, values=column(entries.values), time=column(entries.time), sensor=column(entries.sensor), labels=labels
    )


def without_stamps(entries: Entries, stamps: np.ndarray) -> Entries:
    entries = flat(entries)
    kept = ~stamps[entries.time[:, 0]]
    labels = None if entries.labels is None else entries.labels[kept]
    return replace(
        entries, values=entries.values[kept], time=entries.time[kept], sensor=entries.sensor[kept], labels=labels
    )


def in_zone(entries: Entries, timezone: str | None) -> Entries:
    """Of two readings in the hour that the clock repeats, the first in the file is taken as the earlier."""
    if timezone is None:
        return entries
    stamps, zone = entries.stamps, parse_zone(timezone)
    if stamps.tz is not None:
        return replace(entries, stamps=stamps.tz_convert(zone))
    early, late = (
        stamps.tz_localize(zone, ambiguous=np.full(len(stamps), summer), nonexistent="shift_forward")
        for summer in (True, False)
    )
    if early.equals(late):
        return replace(entries, stamps=early)
    entries = flat(entries)
    time = entries.time.astype(np.int64)
    twice = np.flatnonzero((early != late)[time[:, 0]])
    again = pd.DataFrame({"time": stamps[time[twice, 0]], "sensor": entries.sensor[twice, 0]}).duplicated().to_numpy()
    time[twice[again]] += len(stamps)
    return replace(entries, time=time, stamps=early.append(late))


def join(parts: Sequence[Entries]) -> Entries:
    if len(parts) == 1:
        return parts[0]
    zones = [part.stamps.tz for part in parts]
    require(all(zones) or not any(zones), "Some files have UTC offsets and others have none; set `timezone`.")
    parts = [flat(part) for part in parts]
    ids = parts[0].ids.append([part.ids for part in parts[1:]]).unique()
    columns = [ids.get_indexer(part.ids) for part in parts]
    starts = np.cumsum([0] + [len(part.stamps) for part in parts])
    stamps = [(part.stamps.tz_convert(zones[0]) if zones[0] else part.stamps).as_unit("us") for part in parts]
    coordinates = np.full((len(ids), 2), np.nan)
    for part, own in zip(parts, columns, strict=True):
        coordinates[own] = coordinates[own] if part.coordinates is None else part.coordinates
    labels = [np.zeros(part.values.shape, bool) if part.labels is None else part.labels for part in parts]
    return Entries(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.time + start for part, start in zip(parts, starts, strict=False)]),
        stamps[0].append(stamps[1:]),
        np.concatenate([own[part.sensor] for part, own in zip(parts, columns, strict=True)]),
        ids,
        np.concatenate(labels) if any(part.labels is not None for part in parts) else None,
        None if np.isnan(coordinates).all() else coordinates,
    )
