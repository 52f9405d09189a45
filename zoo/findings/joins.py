"""Groups of flags that have one cause, although they do not touch."""

from itertools import groupby, pairwise

import numpy as np

from datamodules.clock import DAY, HOUR
from zoo.findings.arrays import total
from zoo.findings.background import Background
from zoo.findings.cells import Cells, Spell

RECURRING_DAYS = 4
"""What comes at the same hours on so many days running, a weekend aside, is a lasting change of those hours."""

_NIGHT = 14 * HOUR  # so little traffic may pass in a night that no reading is flagged
_WEEKEND = 3 * DAY
_WORTH_JOINING = 4.0  # evidence
_OVERLAP = 0.7  # of their joint span, for two sensors' incidents to be one where no graph tells


def in_time(background: Background, cells: Cells) -> np.ndarray:
    """Each cell's group, once a sensor's spells are joined where they go on through a lull, or recur daily."""
    clock, leader = background.survey.hours.clock, np.arange(cells.group.max(initial=0) + 1)

    def series(spell: Spell) -> tuple[int, bool]:
        return spell.column, spell.change > 0

    for _, own in groupby(sorted(cells.spells(_WORTH_JOINING), key=lambda spell: (series(spell), spell.first)), series):
        spells = list(own)
        chains = [[spells[0].group]]
        for one, other in pairwise(spells):
            if clock[other.first] - clock[one.last] <= _NIGHT and _goes_on(background, one, other):
                leader[other.group] = leader[one.group]
            elif not _recurs(*clock[[one.first, one.last, other.first, other.last]].tolist()):
                chains.append([])
            chains[-1].append(other.group)
        for chain in chains:
            if len(set(leader[chain])) >= RECURRING_DAYS:
                leader[chain] = leader[chain[0]]
    return leader[cells.group]


def _goes_on(background: Background, one: Spell, other: Spell) -> bool:
    """Whether the readings between the two are off by half as much, too."""
    rows = np.arange(one.last + 1, other.first)
    rows = rows[background.survey.sound[rows, one.column]]
    usual = background.usual_at(rows, np.full(len(rows), one.column))
    off = total(background.survey.data.values[rows, one.column] - usual)
    return bool(off * np.sign(one.change) >= min(abs(one.change), abs(other.change), 1) / 2 * total(usual))


def _recurs(begins: int, ends: int, again: int, until: int) -> bool:
    apart, longer = (again + until - begins - ends) / 2, max(ends - begins, until - again, 2 * HOUR)
    return _WEEKEND + DAY / 2 > apart > DAY / 2 > longer and abs((apart + DAY / 2) % DAY - DAY / 2) <= longer / 2


def simultaneous(rows: list[np.ndarray]) -> list[tuple[int, int]]:
    """The pairs among these groups' rows that span nearly the same time."""
    first, last = np.array([each.min() for each in rows]), np.array([each.max() for each in rows])
    joint = np.maximum.outer(last, last) - np.minimum.outer(first, first) + 1
    both = np.minimum.outer(last, last) - np.maximum.outer(first, first) + 1
    return [(one, other) for one, other in np.argwhere(both >= _OVERLAP * joint).tolist() if one < other]
