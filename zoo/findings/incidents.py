"""What is left of the model's flags once the large is explained: something brief, in one place."""

from typing import NamedTuple

import numpy as np

from datamodules.clock import HOUR
from zoo.alarms.events import group_readings, wide_steps
from zoo.findings import joins
from zoo.findings.arrays import clusters
from zoo.findings.background import Background
from zoo.findings.cells import Cells
from zoo.findings.changes import Change
from zoo.findings.finding import WIDE, Finding
from zoo.findings.telling import tell_incident
from zoo.findings.usual import root

_LEAST_CHANGE = 0.2  # a reading that is closer to the usual is no incident, however sure the model is
_LEAST_DISTANCE = 2.0  # nor one that is closer than so many spreads
_LEAST_EVIDENCE = 7.0  # spreads of an hour's mean
_UNMISTAKABLE = 20.0  # for these, twice as many are told
_UNSETTLED = 2.0  # times the spread, on days that have another shape than the usual week's
_ALWAYS_TOLD, _PER_ROOT = 30, 1.5  # see `most_told`


class Flags(NamedTuple):
    """The model's (T, N) results. With `onsets`, it flags only the moments at which something begins."""

    flags: np.ndarray
    scores: np.ndarray
    threshold: float
    expected: np.ndarray
    onsets: bool = False


def most_told(sensor_weeks: float) -> int:
    """Real traffic has small incidents without end, and a reader's patience grows far slower than the data."""
    return round(_ALWAYS_TOLD + _PER_ROOT * np.sqrt(sensor_weeks))


def least_told(evidence: list[float], sensor_weeks: float) -> float:
    """The evidence that a further incident needs to be told, beside those that have this much."""
    most, ranked = most_told(sensor_weeks), sorted(evidence, reverse=True)
    return float(np.clip(ranked[most - 1] if len(ranked) >= most else 0, _LEAST_EVIDENCE, _UNMISTAKABLE))


def is_far(observed: np.ndarray, usual: np.ndarray, distance: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    """Whether readings at this `distance`, in spreads, may be part of an incident."""
    far = (distance > _LEAST_DISTANCE) & (np.abs(observed - usual) > _LEAST_CHANGE * np.abs(usual))
    return far & ~(speeds & (observed > usual))  # a jam that did not come is no incident


def find_incidents(
    background: Background, model: Flags, changes: list[Change], larger: list[Finding]
) -> tuple[list[Finding], int]:
    """The clearest, and how many more there are."""
    survey, data = background.survey, background.survey.data
    cells = _unexplained(background, model.flags & survey.sound, changes, larger)
    for falling in (True, False):
        own = np.flatnonzero((cells.observed < cells.usual) == falling)
        own = own[np.lexsort([cells.row[own], cells.column[own]])]
        marked = np.zeros_like(model.flags)
        marked[cells.row[own], cells.column[own]] = True
        lulls, wide = _lulls(cells.at(own), model, survey.hours.step), wide_steps(marked, model.scores)
        cells.group[own] = 2 * group_readings(data, marked, lulls, wide).group + falling
    cells = cells._replace(group=joins.in_time(background, cells))

    spells, most = cells.spells(_LEAST_EVIDENCE), most_told(len(data.sensors) * len(survey.days) / 7)
    most = int(np.clip(sum(spell.evidence >= _UNMISTAKABLE for spell in spells), most, 2 * most))
    clearest = cells.of_groups([spell.group for spell in spells[: 2 * most]])
    pairs = joins.simultaneous([cells.row[each] for each in clearest]) if data.road_graph() is None else []
    joined = clusters(len(clearest), pairs)[:most]
    told = [tell_incident(background, cells.at(np.concatenate([clearest[n] for n in members]))) for members in joined]
    shared = [finding.spans[0] for finding in larger if finding.levels is None]
    told = [
        each
        for each in told
        if each.kind != WIDE or not any(a <= each.spans[0][1] and b >= each.spans[0][0] for a, b in shared)
    ]
    return told, len(spells) - sum(map(len, joined))


def _lulls(cells: Cells, model: Flags, step: int) -> np.ndarray:
    """(T, N) the readings soon after a marked one through which an incident may go on."""
    lulls = np.zeros_like(model.flags)
    for shift in range(1, min(12, max(2, HOUR // step)) + 1):
        later = np.minimum(cells.row + shift, len(lulls) - 1), cells.column
        lulls[later] = model.scores[later] > model.threshold / 2
    return lulls


def _unexplained(background: Background, flags: np.ndarray, changes: list[Change], larger: list[Finding]) -> Cells:
    """The flagged readings that are still far off."""
    survey, hours = background.survey, background.survey.hours
    rows, columns = np.nonzero(flags)
    observed, usual = survey.data.values[rows, columns], background.usual_at(rows, columns)
    day, hour = np.divmod(hours.cell[rows], hours.per_day)

    doubt = np.ones(background.level.shape, dtype=np.float32)
    for change in changes:
        doubt[change.first : change.last + 1, list(change.levels)] = _UNSETTLED
    for change in changes:  # it began and ended at some hour of these days
        for edge in () if change.wide else (change.first, change.last + 1):
            if 0 < edge < len(doubt):
                doubt[edge - 1 : edge + 1, list(change.levels)] = np.inf
    shared = np.ones(len(flags))
    for finding in larger:  # a few sensors cannot tell what the day did to each of them
        if finding.levels is None:
            shared[finding.spans[0][0] : finding.spans[0][1] + 1] = _UNSETTLED**2 if background.is_network else np.inf
    spread = survey.spread[hour, columns] * np.maximum(doubt[background.here[day], columns], shared[rows])
    distance = np.abs(root(observed) - root(usual)) / spread
    far = is_far(observed, usual, distance, survey.speeds[columns])
    return Cells(rows, columns, observed, usual, distance**2 / hours.steps_each, np.zeros_like(rows)).at(far)
