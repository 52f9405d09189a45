"""Groups of flags that have one cause, although they do not touch."""

from collections.abc import Iterator
from itertools import compress, groupby, pairwise

import numpy as np

from datamodules.blocks.table import pieces
from datamodules.clock import DAY, HOUR
from zoo.alarms.groups import ranges
from zoo.findings.background import Background
from zoo.findings.cells import Cells, Spell

RECURRING_DAYS = 4
"""What comes at the same hours on so many days running, a weekend aside, is a lasting change of those hours."""

_NIGHT = 14 * HOUR  # so little traffic may pass in a night that no reading is flagged
_WEEKEND = 3 * DAY
_WORTH_JOINING = 4.0  # evidence
_PAIRS_AT_ONCE = 2**14
_OVERLAP = 0.7  # of their joint span, for two sensors' incidents to be one where no graph tells


def in_time(background: Background, cells: Cells) -> np.ndarray:
    """Each cell's group, once a sensor's spells are joined where they go on through a lull, or recur daily."""
    clock, leader = background.survey.hours.clock.tolist(), np.arange(cells.group.max(initial=0) + 1)

    def series(spell: Spell) -> tuple[int, bool]:
        return spell.column, spell.change > 0

    ordered = sorted(cells.spells(_WORTH_JOINING), key=lambda spell: (series(spell), spell.first))
    close = [
        (a, b) for a, b in pairwise(ordered) if series(a) == series(b) and clock[b.first] - clock[a.last] <= _NIGHT
    ]
    going_on = {
        other.group for some in pieces(len(close), _PAIRS_AT_ONCE) for _, other in _going_on(background, close[some])
    }
    for _, own in groupby(ordered, series):
        spells = list(own)
        chains = [[spells[0].group]]
        for one, other in pairwise(spells):
            if other.group in going_on:
                leader[other.group] = leader[one.group]
            elif not _recurs(clock[one.first], clock[one.last], clock[other.first], clock[other.last]):
                chains.append([])
            chains[-1].append(other.group)
        for chain in chains:
            if len(chain) >= RECURRING_DAYS and len(set(leader[chain])) >= RECURRING_DAYS:
                leader[chain] = leader[chain[0]]
    return leader[cells.group]


def _going_on(background: Background, pairs: list[tuple[Spell, Spell]]) -> Iterator[tuple[Spell, Spell]]:
    """Those between which the readings are off by half as much, too."""
    sensors, firsts, ends = np.array([(one.column, one.last + 1, other.first) for one, other in pairs]).T
    changes, lengths = np.array([(one.change, other.change) for one, other in pairs]), (ends - firsts).clip(min=0)
    rows, pair = ranges(firsts, lengths), np.arange(len(pairs)).repeat(lengths)
    sound = background.survey.sound[rows, sensors[pair]]
    rows, pair = rows[sound], pair[sound]
    usual = background.usual_at(rows, sensors[pair])
    off = background.survey.data.values[rows, sensors[pair]] - usual
    off, usual = (np.bincount(pair, np.nan_to_num(each), len(pairs)) for each in (off, usual))
    return compress(pairs, off * np.sign(changes[:, 0]) >= np.abs(changes).min(axis=1).clip(max=1) / 2 * usual)


def _recurs(begins: int, ends: int, again: int, until: int) -> bool:
    apart, longer = (again + until - begins - ends) / 2, max(ends - begins, until - again, 2 * HOUR)
    return _WEEKEND + DAY / 2 > apart > DAY / 2 > longer and abs((apart + DAY / 2) % DAY - DAY / 2) <= longer / 2


def simultaneous(rows: list[np.ndarray]) -> list[tuple[int, int]]:
    """The pairs among these groups' rows that span nearly the same time."""
    first, last = np.array([each.min() for each in rows]), np.array([each.max() for each in rows])
    joint = np.maximum.outer(last, last) - np.minimum.outer(first, first) + 1
    both = np.minimum.outer(last, last) - np.maximum.outer(first, first) + 1
    return [(one, other) for one, other in np.argwhere(both >= _OVERLAP * joint).tolist() if one < other]
