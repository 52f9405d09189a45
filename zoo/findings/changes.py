"""Lasting changes: from days to for good, at a few sensors or across the network."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from datamodules.clock import DAY
from zoo.findings import words
from zoo.findings.arrays import clusters, divide, mean, quantile, total
from zoo.findings.background import Background
from zoo.findings.finding import HOLIDAY, LASTING, Finding
from zoo.findings.holidays import names_by_day, period_around
from zoo.findings.hours import dates_of
from zoo.findings.levels import Episode
from zoo.findings.usual import ratio_of

_SAME_DAYS = 3  # by which a sensor may lead or lag the network in a change that they share
_SLIGHT = 0.28  # a sensor's own change under this is its way of taking part in the network's
_FESTIVE, _FESTIVE_CHANGE = 10, 0.9  # so many days between holidays empty each road in its own way, up to this
_HOPS = 4  # a diversion reaches so far
_NEWS_FOR = 26 * 7  # days; an older change is the way things are, and new data does not repeat it


@dataclass(frozen=True)
class Change:
    """Days `first` to `last` of the background, and each sensor's level without the change."""

    first: int
    last: int
    levels: dict[int, float]
    wide: bool = False


def find_changes(background: Background) -> list[Change]:
    found = []
    for episode in background.of_network:
        own = background.level[episode.first : episode.last + 1]
        columns = np.flatnonzero((own == own).any(axis=0))
        found.append(Change(episode.first, episode.last, _levels_before(background, episode, columns), wide=True))
    local = [
        (column, episode)
        for column, each in enumerate(background.of_sensors)
        for episode in each
        if _is_its_own(background, column, episode)
    ]
    for members in clusters(len(local), list(_together(background, local))):
        episodes = [local[member][1] for member in members]
        first, last = (int(np.median([each[side] for each in episodes])) for side in (0, 1))
        found.append(Change(first, last, {local[member][0]: local[member][1].usual for member in members}))
    return found


def _levels_before(background: Background, episode: Episode, columns: np.ndarray) -> dict[int, float]:
    """With the network as usual. A sensor that has a change of its own meanwhile is taken at that level."""
    near = (
        background.settled[max(0, episode.first - 1)]
        - background.following * background.steady[max(0, episode.first - 1)]
    )
    for column in columns:
        for own in background.of_sensors[column]:
            middle = (episode.first + episode.last) // 2
            if own.first <= episode.first - 1 <= own.last < middle and _is_its_own(background, column, own):
                near[column] = own.usual
            elif own.first <= middle <= own.last and _is_its_own(background, column, own):
                near[column] = own.level
    return dict(zip(columns.tolist(), (near + background.following * episode.usual)[columns].tolist(), strict=True))


def _is_its_own(background: Background, column: int, episode: Episode) -> bool:
    """Not if the sensor stood still while the network moved, or only took part in the network's change."""
    size = episode.level - episode.usual
    for shared in background.of_network:
        theirs, begins = shared.level - shared.usual, episode.first - shared.first
        alike = abs(begins) <= _SAME_DAYS and abs(episode.last - shared.last) <= _SAME_DAYS
        within = begins >= -_SAME_DAYS and episode.last <= shared.last + _SAME_DAYS
        if (
            (within and abs(size) < max(_SLIGHT, abs(theirs) / 2))
            or (alike and abs(size) < 3 * abs(theirs))
            or (-_SAME_DAYS <= begins <= 7 and abs(size) < abs(theirs))
        ):
            return False
    if not background.is_network:
        return True
    first, last = background.days[[episode.first, episode.last]].tolist()
    if (
        last - first < _FESTIVE
        and abs(size) < _FESTIVE_CHANGE
        and len(names_by_day(background, first - 3, last + 3)) > 1
    ):
        return False
    before, during = (
        np.s_[max(0, episode.first - 14) : episode.first],
        np.s_[episode.first : min(episode.last + 1, episode.first + 14)],
    )
    own, shared_move = (
        quantile(each[during]) - quantile(each[before]) for each in (background.level[:, column], background.shared)
    )
    return not (own / size < 0.3 and abs(shared_move) > abs(size) / 2)


def _together(background: Background, local: list[tuple[int, Episode]]) -> Iterator[tuple[int, int]]:
    """Pairs that begin and end together, and are near each other if that is known."""
    graph = background.survey.data.road_graph()
    near = None
    if graph is not None:
        step = (graph.undirected().adjacency() > 0) + sparse.eye_array(graph.size, dtype=bool, format="csr")
        near = step[[column for column, _ in local]]
        for _ in range(_HOPS - 1):
            near = near @ step
    by_start, final = defaultdict(list), len(background.days) - 1 - _SAME_DAYS
    for number, (_, episode) in enumerate(local):
        by_start[episode.first].append(number)
    for one, (column, episode) in enumerate(local):
        around = None if near is None else set(near.indices[near.indptr[one] : near.indptr[one + 1]].tolist())
        # Of a change for good only the start is known, and without a graph only the very same day is a sign.
        dated = not np.isnan(background.level[episode.first - 1, column])
        slack = 0 if around is None and episode.last >= final and dated else 1
        for other in (
            each for first in range(episode.first, episode.first + slack + 1) for each in by_start.get(first, [])
        ):
            theirs, second = local[other]
            ends_alike = abs(second.last - episode.last) <= 1 or min(second.last, episode.last) >= final
            if theirs != column and ends_alike and (around is None or theirs in around):
                yield one, other


def usual_days(background: Background, levels: dict[int, float], wide: bool, days: slice) -> np.ndarray:
    """(days, sensors) the daily totals or means that these sensors would have had without the change."""
    columns, level = list(levels), np.array(list(levels.values()))
    shared = 0 if wide else background.following[columns] * background.shared[days, None]
    return background.day_size[days][:, columns] * ratio_of(level + shared)


def tell_change(background: Background, change: Change) -> Finding | None:
    """None if the data has nothing of it."""
    survey, here = background.survey, background.here
    data, columns = survey.data, np.array(list(change.levels))
    inside = np.flatnonzero((here >= change.first) & (here <= change.last))
    if not len(inside) or background.days[here[0]] - background.days[change.first] > _NEWS_FOR:
        return None
    days = np.s_[here[inside[0]] : here[inside[-1]] + 1]
    observed, usual = background.daily[days][:, columns], usual_days(background, change.levels, change.wide, days)
    if change.wide and not background.holiday[days].all():  # holidays are told on their own
        observed[background.holiday[days]] = np.nan
    usual[observed != observed] = observed[usual != usual] = np.nan
    if np.isnan(observed).all():
        return None
    counts = bool(survey.counts[columns].all())
    gained = total(survey.gained(observed, usual, columns, 24), 0)

    falls = gained < 0
    diverted = not change.wide and falls.any() and not falls.all()
    main = falls if diverted else np.ones_like(falls)
    order = np.lexsort([-gained * np.sign(gained[main].sum()) * np.where(main, 1, -1), ~main])
    share = float(divide(total(observed[:, main]), total(usual[:, main]))) - 1

    first, last = survey.hours.rows_of_days(inside[0], inside[-1])
    still = bool(change.first < here[0])
    began = dates_of(background.days[[change.first]])[0]
    start = (
        began.tz_localize(data.times.tz, ambiguous=True, nonexistent="shift_forward") if still else data.times[first]
    )
    later = background.level[change.last + 1 :, columns][~(background.holiday | background.odd)[change.last + 1 :]]
    for_good = bool(np.isnan(later).all())
    if for_good and not np.isnan(background.level[max(0, here[-1] - _SAME_DAYS) :, columns]).all():
        last = len(data.times) - 1

    names = [data.sensors[column] for column in columns[order]]
    subject = "The whole network" if change.wide else words.subject(names[: int(main.sum())])
    many, far = not change.wide and main.sum() > 1, words.how_far(share)
    if for_good:
        headline = f"{subject} {'are' if many else 'is'} {'still ' * still}{far} since {words.day(began)}"
    else:
        lasted = words.length((background.days[change.last] - background.days[change.first] + 1) * DAY)
        headline = f"{subject} {'were' if many else 'was'} {far} for {lasted}"
    detail = _when(background, change, began, data.times[last], for_good) + _figures(
        observed[:, main], usual[:, main], counts
    )
    if diverted:
        risen = float(divide(total(observed[:, ~main]), total(usual[:, ~main]))) - 1
        others = words.places(names[int(main.sum()) :])
        detail += f" Likely a diversion: meanwhile {others} read {words.how_far(risen)}."
    elif share < -0.95 and counts:
        detail += " The road was closed, or the sensor counts next to nothing."
    impact = float(abs(gained[main].sum()))
    finding = Finding(
        LASTING, start, data.times[last], [(first, last)], columns[order].tolist(), share, impact, headline, detail,
        "diversion" if diverted else "network" if change.wide else "", levels=change.levels,
    )  # fmt: skip
    if 2 * len(columns) >= len(data.sensors) and (around := period_around(background, change.first, change.last)):
        return replace(finding, kind=HOLIDAY, headline=f"The days around {around} were {far}")
    return finding


def _when(background: Background, change: Change, began: pd.Timestamp, end: pd.Timestamp, for_good: bool) -> str:
    when = f"Up to the last reading, on {words.day(end)}" if for_good else words.days(began, end)
    before = background.level[: change.first, list(change.levels)]
    seen = np.flatnonzero((before == before).any(axis=1))
    if not len(seen) or background.days[change.first] - background.days[seen[-1]] > 7:
        when += " (it may have begun earlier, where there are no readings)"
    return f"{when}: "


def _figures(observed: np.ndarray, usual: np.ndarray, counts: bool) -> str:
    if not counts:
        return f"{words.amount(float(mean(observed)), float(mean(usual)), False)}."
    a_day, as_usual = (float(total(mean(each, 0))) for each in (observed, usual))
    gained = float(total(observed - usual))
    in_all = f"{words.about(abs(gained))} {'fewer' if gained < 0 else 'more'} in all"
    return f"{words.about(a_day)} a day instead of {words.about(as_usual)}, or {in_all}."
