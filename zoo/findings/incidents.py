"""What is left of the model's flags once the large is explained: something brief, in one place."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from datamodules.clock import DAY, HOUR
from zoo.alarms.events import group_readings, is_wide, wide_steps
from zoo.findings import words
from zoo.findings.arrays import clusters, divide
from zoo.findings.background import Background
from zoo.findings.changes import Change
from zoo.findings.finding import INCIDENT, WIDE, Finding
from zoo.findings.usual import root

_LEAST_CHANGE = 0.2  # a reading that is closer to the usual is no incident, however sure the model is
_LEAST_DISTANCE = 2.0  # nor one that is closer than so many spreads
_LEAST_EVIDENCE = 7.0  # spreads of an hour's mean
_UNMISTAKABLE = 20.0  # for these, twice as many are told
_UNSETTLED = 2.0  # times the spread, on days that have another shape than the usual week's
_ALWAYS_TOLD, _PER_ROOT = 30, 1.5  # see `most_told`
_OVERLAP = 0.7  # of their joint span, for two sensors' incidents to be one where no graph tells


class Flags(NamedTuple):
    """The model's (T, N) results."""

    flags: np.ndarray
    scores: np.ndarray
    threshold: float


def most_told(sensor_weeks: float) -> int:
    """Real traffic has small incidents without end, and a reader's patience grows far slower than the data."""
    return round(_ALWAYS_TOLD + _PER_ROOT * np.sqrt(sensor_weeks))


def usual_at(background: Background, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """What is usual at these readings, given the sensor's settled level and what the network does in that hour."""
    survey, hours = background.survey, background.survey.hours
    week, clock = survey.week.reshape(-1, survey.week.shape[2]), hours.clock[rows]
    day, hour = np.divmod(hours.cell[rows], hours.per_day)
    slot = survey.days[day] % 7 * hours.per_day + hour
    usual = week[slot, columns]
    if hours.step < HOUR:  # an hour's mean belongs to its middle
        off = (clock % HOUR + hours.step / 2) / HOUR - 0.5
        beside = week[(slot + np.sign(off).astype(int)) % len(week), columns]
        usual = usual + np.abs(off) * np.nan_to_num(beside - usual)
    middle, agreed = (table[day, hour] for table in background.network_hours)
    shared = np.where(np.abs(agreed) > np.abs(middle) / 3, middle, 0)
    return usual * np.exp(background.settled[background.here[day], columns] + shared)


def find_incidents(
    background: Background, model: Flags, changes: list[Change], larger: list[Finding]
) -> tuple[list[Finding], int]:
    """The clearest, and how many more there are."""
    survey, data = background.survey, background.survey.data
    cells = _unexplained(background, model.flags & survey.sound, changes, larger)
    parts, groups = [], 0
    for falling in (True, False):
        own = cells[(cells["observed"] < cells["usual"]) == falling]
        marked = np.zeros_like(model.flags)
        marked[own["row"], own["column"]] = True
        found = group_readings(
            data, marked, _lulls(own, marked, model, survey.hours.step), wide_steps(marked, model.scores)
        )
        parts.append(own.sort_values(["column", "row"]).assign(group=found.group + groups))
        groups += found.size
    cells = pd.concat(parts, ignore_index=True)
    # Neighbours share their swings, so the sensor that shows it best speaks for a group.
    evidence = np.sqrt(cells.groupby(["group", "column"])["evidence"].sum().groupby("group").max())
    evidence = evidence[evidence >= _LEAST_EVIDENCE].sort_values(ascending=False, kind="stable")
    most = most_told(len(data.sensors) * len(survey.days) / 7)
    most = int(np.clip((evidence >= _UNMISTAKABLE).sum(), most, 2 * most))
    tables = dict(list(cells[cells["group"].isin(evidence.index[: 2 * most])].groupby("group")))
    clearest = [tables[group] for group in evidence.index[: 2 * most]]
    joined = clusters(len(clearest), _simultaneous(clearest, survey.hours.step) if data.road_graph() is None else [])
    told = [_tell(background, pd.concat([clearest[each] for each in members])) for members in joined[:most]]
    shared = [finding.spans[0] for finding in larger if finding.levels is None]
    told = [
        each
        for each in told
        if each.kind != WIDE or not any(a <= each.spans[0][1] and b >= each.spans[0][0] for a, b in shared)
    ]
    return told, len(evidence) - sum(map(len, joined[:most]))


def _lulls(cells: pd.DataFrame, marked: np.ndarray, model: Flags, step: int) -> np.ndarray:
    """(T, N) the readings soon after a marked one through which an incident may go on."""
    lulls, rows, columns = np.zeros_like(marked), cells["row"].to_numpy(), cells["column"].to_numpy()
    for shift in range(1, min(12, max(2, HOUR // step)) + 1):
        later = np.minimum(rows + shift, len(marked) - 1), columns
        lulls[later] = model.scores[later] > model.threshold / 2
    return lulls


def _unexplained(
    background: Background, flags: np.ndarray, changes: list[Change], larger: list[Finding]
) -> pd.DataFrame:
    """The flagged readings that are still far off, each with its squared distance in spreads, per hour."""
    survey, hours = background.survey, background.survey.hours
    rows, columns = np.nonzero(flags)
    observed, usual = survey.data.values[rows, columns], usual_at(background, rows, columns)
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
    far = (distance > _LEAST_DISTANCE) & (np.abs(observed - usual) > _LEAST_CHANGE * np.abs(usual))
    far &= ~(survey.speeds[columns] & (observed > usual))  # a jam that did not come is no incident
    table = {"row": rows, "column": columns, "observed": observed, "usual": usual}
    return pd.DataFrame(table | {"evidence": distance**2 / hours.steps_each})[far]


def _simultaneous(groups: list[pd.DataFrame], step: int) -> list[tuple[int, int]]:
    first, last = (np.array([side(each["row"].to_numpy()) for each in groups]) for side in (np.min, np.max))
    joint = np.maximum.outer(last, last) - np.minimum.outer(first, first) + 1
    both = np.minimum.outer(last, last) - np.maximum.outer(first, first) + 1
    return [(one, other) for one, other in np.argwhere(both >= _OVERLAP * joint).tolist() if one < other]


def _tell(background: Background, cells: pd.DataFrame) -> Finding:
    survey, data = background.survey, background.survey.data
    rows, observed, usual = (cells[name].to_numpy() for name in ("row", "observed", "usual"))
    columns, which = np.unique(cells["column"], return_inverse=True)
    counts, step = bool(survey.counts[columns].all()), survey.hours.step
    off = np.nan_to_num(survey.gained(observed, usual, columns[which], step / HOUR))
    gained = np.bincount(which, off)
    main = (gained < 0) == (gained.sum() < 0)  # with no graph, a drop may have been joined to a rise
    order = np.lexsort([-np.abs(gained), ~main])
    observed, usual, names = observed[main[which]], usual[main[which]], [data.sensors[n] for n in columns[order]]
    change = float(divide(observed.sum(), usual.sum())) - 1

    first, last = int(rows.min()), int(rows.max())
    start, end = data.times[first], data.times[last]
    earliest = [n for n in order if rows[which == n].min() == first]
    origin = int(columns[earliest[0]]) if len(earliest) < len(columns) or len(columns) == 1 else None
    wide = bool(is_wide(np.bincount(rows - first), survey.sound[first : last + 1].sum(axis=1)).any())
    where = f"{len(columns):,} sensors across the network" if wide else words.subject(names[: int(main.sum())])
    lasted = words.length((end - start).total_seconds() + step)
    headline = f"{where} {'were' if main.sum() > 1 or wide else 'was'} {words.how_far(change)} for {lasted}"
    sizes = [float(each.sum() if counts else each.mean()) for each in (observed, usual)]
    detail = f"{words.span(start, end, pd.Timedelta(seconds=step))}: {words.amount(sizes[0], sizes[1], counts)}."
    if not main.all():
        detail += f" Meanwhile it went the other way at {words.places(names[int(main.sum()) :])}, as in a diversion."
    if origin is not None and len(columns) > 1 and not wide and step < DAY:
        detail += f" It began at {data.sensors[origin]}."
    impact = float(abs(gained[main].sum()))
    kind = WIDE if wide else INCIDENT
    return Finding(
        kind, start, end, [(first, last)], columns[order].tolist(), change, impact, headline, detail, "", origin
    )
