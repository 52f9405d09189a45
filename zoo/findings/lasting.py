"""A lasting change in figures and words."""

from dataclasses import replace

import numpy as np
import pandas as pd

from datamodules.clock import DAY
from zoo.findings import words
from zoo.findings.arrays import divide, mean, total
from zoo.findings.background import Background
from zoo.findings.changes import Change
from zoo.findings.finding import HOLIDAY, LASTING, Finding
from zoo.findings.holidays import period_around
from zoo.findings.hours import dates_of
from zoo.findings.usual import ratio_of

_NEWS_FOR = 26 * 7  # days; an older change is the way things are, and new data does not repeat it
_SHORT_GAP = 7  # days without readings, in whose middle a change is taken to have begun or ended
_OUTSET, _GRADUAL = 10, 0.6  # a change that has under this share of its size in so many days is gradual
_CLOSED = -0.95


def usual_days(background: Background, levels: dict[int, float], wide: bool, days: slice) -> np.ndarray:
    """(days, sensors) the daily totals or means that these sensors would have had without the change."""
    columns, level = list(levels), np.array(list(levels.values()))
    shared = 0 if wide else background.following[columns] * background.shared[days, None]
    return background.day_size[days][:, columns] * ratio_of(level + shared)


def tell_change(background: Background, change: Change) -> Finding | None:
    """None if the data has nothing of it. The figures count the data's own days only."""
    survey, here, columns = background.survey, background.here, np.array(list(change.levels))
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

    gained = total(survey.gained(observed, usual, columns, 24), 0)
    diverted = not change.wide and (gained < 0).any() and (gained > 0).any()
    main = gained < 0 if diverted else np.ones(len(columns), dtype=bool)
    order = np.lexsort([-gained * np.sign(gained[main].sum()) * np.where(main, 1, -1), ~main])
    names, many = [survey.data.sensors[column] for column in columns[order]], int(main.sum())
    share, counts = _share(observed[:, main], usual[:, main]), bool(survey.counts[columns].all())

    start, end, for_good, doubt = _dates(background, change, columns)
    subject, far = "The whole network" if change.wide else words.subject(names[:many]), words.how_far(share)
    several = many > 1 and not change.wide
    if for_good:
        verb = ("is still", "are still") if change.first < here[0] else ("has been", "have been")
        headline = f"{subject} {verb[several]} {far} since {words.day(start)}"
    else:
        lasted = words.length(((end.date() - start.date()).days + 1) * DAY)
        headline = f"{subject} {'were' if several else 'was'} {far} for {lasted}"
    when = f"Up to the last reading, on {words.day(end)}" if for_good else words.days(start, end)
    detail = f"{when}: {_figures(observed[:, main], usual[:, main], counts)}.{doubt}"
    if not for_good or change.first >= here[0]:
        early = _share(observed[:_OUTSET, main], usual[:_OUTSET, main])
        detail += " It built up over weeks, as a season does." * bool(
            np.log1p(max(early, _CLOSED)) / np.log1p(max(share, _CLOSED)) < _GRADUAL
        )
    if diverted:
        risen = words.how_far(_share(observed[:, ~main], usual[:, ~main]))
        detail += f" Likely a diversion: meanwhile {words.places(names[many:])} read {risen}."
    elif share < _CLOSED and counts:
        detail += " The road was closed, or the sensor counts next to nothing."
    finding = Finding(
        kind=LASTING,
        start=start,
        end=end,
        spans=[survey.hours.rows_of_days(inside[0], inside[-1])],
        columns=columns[order].tolist(),
        change=share,
        impact=float(abs(gained[main].sum())),
        headline=headline,
        detail=detail,
        cause="diversion" if diverted else "network" if change.wide else "",
        levels=change.levels,
    )
    around = period_around(background, change.first, change.last) if 2 * len(columns) >= len(survey.counts) else ""
    return replace(finding, kind=HOLIDAY, headline=f"The days around {around} were {far}") if around else finding


def _share(observed: np.ndarray, usual: np.ndarray) -> float:
    return float(divide(total(observed), total(usual))) - 1


def _dates(background: Background, change: Change, columns: np.ndarray) -> tuple[pd.Timestamp, pd.Timestamp, bool, str]:
    """Its start and end, whether it is for good, and a sentence if a gap hides its start."""
    survey, days, times = background.survey, background.days, background.survey.data.times
    seen = ~np.isnan(background.level[:, columns]).all(axis=1)
    telling = days[seen & ~background.holiday & (change.wide | ~background.odd)]
    first, last = days[[change.first, change.last]]
    before, after = telling[telling < first], telling[telling > last]

    def stamp(day: int, side: int) -> pd.Timestamp:
        """The day's first or last stamp, or its midnight if the data has none."""
        if day in survey.days:
            return times[survey.hours.rows_of_days(*np.searchsorted(survey.days, [day, day]))[side]]
        return dates_of(np.array([day]))[0].tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")

    hidden, doubt = first - before[-1] - 1 if len(before) else np.inf, ""
    if hidden > _SHORT_GAP:
        doubt = " It may have begun earlier, where there are no readings."
    elif hidden >= 3:
        doubt = f" No reading shows on which of {hidden + 1} days it began."
    first -= hidden // 2 if hidden <= _SHORT_GAP else 0
    if len(after):
        last += (after[0] - last - 1) // 2 if after[0] - last - 1 <= _SHORT_GAP else 0
    else:
        last = days[seen][-1]
    return stamp(first, 0), stamp(last, 1), not len(after), doubt


def _figures(observed: np.ndarray, usual: np.ndarray, counts: bool) -> str:
    if not counts:
        return words.amount(float(mean(observed)), float(mean(usual)), counts)
    a_day, as_usual = (float(total(mean(each, 0))) for each in (observed, usual))
    gained = float(total(observed - usual))
    in_all = f"{words.about(abs(gained))} {'fewer' if gained < 0 else 'more'} in all"
    return f"{words.about(a_day)} a day instead of {words.about(as_usual)}, or {in_all}"
