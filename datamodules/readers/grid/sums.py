"""Sensors that are the sum of others, such as a total beside its two directions.

A weighted sum of a few rows gives each sensor one number, and the number of a sum is the sum of its parts' numbers.
So likely sets of parts are looked up by their number, and only the matches are compared with the readings.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from datamodules.errors import some
from datamodules.notes import Notes

_PERIODS, _ROWS = 6, 10  # a total may be there for only a part of the time
_CHECKED_ROWS = 500
_LONGEST_RUN = 12  # of neighbouring parts that stand away from their total
_MOST_FOR_PAIRS, _MOST_FOR_TRIPLES = 300, 40  # sensors; some 50,000 sets each
_MOST_TRIES = 8  # per sensor, for quiet ones match by chance
_FEW_SETS, _BINS = 10_000, 2**16
_AGREEING = 0.98
_FEWEST_VALUES = 6  # different ones of the total, for agreement to be no accident


def checked_rows(steps: int) -> np.ndarray:
    """Those that `note_sums` looks at. It may be given these alone."""
    return np.arange(steps) if steps <= _CHECKED_ROWS else np.linspace(0, steps - 1, _CHECKED_ROWS).astype(int)


def note_sums(values: np.ndarray, ids: Sequence[str], notes: Notes) -> None:
    """`values` is time x sensor."""
    sums = {ids[total]: [ids[part] for part in parts] for total, parts in sorted(_find(values, ids).items())}
    if not sums:
        return
    notes.sums.update(sums)
    total, parts = next(iter(sums.items()))
    more = f"; other such sums: {some(list(sums)[1:], 12)}" if len(sums) > 1 else ""
    notes.remark(f"{total!r} is the sum of {some(parts, 4)}{more}.")


def _find(values: np.ndarray, ids: Sequence[str]) -> dict[int, list[int]]:
    if len(ids) < 3 or len(values) < _FEWEST_VALUES:
        return {}
    sample = np.asfortranarray(values[checked_rows(len(values))])
    filled = np.nan_to_num(sample)
    sums = {total: parts for total, parts in _by_name(ids) if _is_sum(sample, total, parts, named=True)}
    live = np.flatnonzero(filled.any(axis=0) & (filled >= 0).all(axis=0))
    tries, weights = np.zeros(len(ids), dtype=int), np.random.default_rng(0).uniform(1, 2, _ROWS)
    periods = np.array_split(filled, max(1, min(_PERIODS, len(filled) // _ROWS)))
    busiest = [rows[np.argsort(rows.sum(axis=1))[-_ROWS:]] for rows in periods]
    for again in (False, True):  # a grand total shows once the lesser ones are out of the way
        if again and not sums:
            break
        columns = np.array([column for column in live if column not in sums or not again], dtype=int)
        for rows in busiest:
            numbers = weights[: len(rows)] @ rows[:, columns]
            telling = np.count_nonzero(rows[:, columns], axis=0) >= len(rows) / 2
            for position, members in _matches(numbers, telling):
                total = int(columns[position])
                if total not in sums and tries[total] < _MOST_TRIES:
                    tries[total] += 1
                    if _is_sum(sample, total, parts := columns[members].tolist()):
                        sums[total] = parts
    return sums


def _by_name(ids: Sequence[str]) -> Iterator[tuple[int, list[int]]]:
    """As `Quay` is to `Quay North` and `Quay South`."""
    order = sorted(range(len(ids)), key=ids.__getitem__)
    names = [ids[column] for column in order]
    for column, name in enumerate(ids):
        parts = order[bisect_left(names, name + " ") : bisect_left(names, name + "!")]
        if len(parts) > 1:
            yield column, sorted(parts)


def _matches(numbers: np.ndarray, telling: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each position whose number is the sum of those at some others, and those others."""
    count, every = len(numbers), np.arange(len(numbers))
    if count < 3:
        return
    running = np.concatenate([[0], np.cumsum(numbers)])
    tolerance = 1e-13 * running[-1]

    def find(wanted: np.ndarray, among: np.ndarray) -> Iterator[tuple[int, int]]:
        order = _near(wanted, among, tolerance) if len(among) > _FEW_SETS else np.arange(len(among))
        order = order[np.argsort(among[order], kind="stable")] if len(order) else np.zeros(1, dtype=int)
        nearest = order[np.searchsorted(among[order], wanted - tolerance).clip(max=len(order) - 1)]
        hits = np.flatnonzero(telling & (np.abs(among[nearest] - wanted) <= tolerance))
        return zip(hits.tolist(), nearest[hits].tolist(), strict=True)

    yield from ((total, every[first:total]) for total, first in find(running[:-1] - numbers, running))
    yield from ((total, every[total + 1 : end]) for total, end in find(running[1:] + numbers, running))
    yield from ((total, np.delete(every, total)) for total, _ in find(2 * numbers, running[-1:]))
    for members in _sets(count):
        for total, match in find(numbers, numbers[members].sum(axis=0)):
            if total not in members[:, match]:
                yield total, members[:, match]


def _near(wanted: np.ndarray, among: np.ndarray, tolerance: float) -> np.ndarray:
    """The positions of those `among` that may be wanted, which are far quicker to sort than all."""
    scale, marked = _BINS / (wanted.max() if wanted.max() > 0 else 1), np.zeros(_BINS + 2, dtype=bool)

    def bins(numbers: np.ndarray) -> np.ndarray:
        return (numbers * scale).clip(0, _BINS + 1).astype(np.intp)

    marked[bins(wanted - tolerance)] = marked[bins(wanted + tolerance)] = True
    return np.flatnonzero(marked[bins(among)])


@lru_cache(1)
def _sets(count: int) -> list[np.ndarray]:
    """(size, sets) for each size, the likely sets of parts."""
    every = np.arange(count)
    sets = [np.arange(size)[:, None] + every[: count - size + 1] for size in range(2, min(count, _LONGEST_RUN + 1))]
    if count <= _MOST_FOR_PAIRS:
        sets.append(np.array(np.triu_indices(count, 1)))
    if 3 < count <= _MOST_FOR_TRIPLES:
        sets.append(np.array(np.nonzero((every[:, None, None] < every[:, None]) & (every[:, None] < every))))
    return sets


def _is_sum(sample: np.ndarray, total: int, parts: list[int], named: bool = False) -> bool:
    """Where a part is missing, a total may be anything. Only `named` parts may be idle throughout."""
    if len(parts) < 2:
        return False
    each = sample[:, parts]
    each = each[:, ~np.isnan(each).all(axis=0)]
    whole, added = sample[:, total], np.nansum(each, axis=1)
    agree = np.isclose(whole, added)
    rows = (agree | ~np.isnan(each).any(axis=1)) & ((whole > 0) | (added > 0)) & ~np.isnan(whole)
    if len(np.unique(whole[agree])) < _FEWEST_VALUES or agree[rows].mean() < _AGREEING:
        return False
    busy = agree & (whole > 0)
    return named or bool(np.ptp(np.nan_to_num(each[busy]) / whole[busy, None], axis=0).max() > 1e-6)  # not mere copies
