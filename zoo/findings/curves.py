"""The readings behind a finding, over the span and at the resolution that show it best."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from datamodules.clock import DAY, HOUR, from_wall_clock
from zoo.findings import words
from zoo.findings.arrays import divide, longest, mean, total
from zoo.findings.background import Background
from zoo.findings.finding import CLOCK, HOLIDAY, WIDE, Finding
from zoo.findings.hours import dates_of
from zoo.findings.lasting import usual_days
from zoo.findings.usual import ratio_of

_MOST_POINTS = 500
_LONG = 5 * DAY  # what lasts longer is shown by the day


class Curve(NamedTuple):
    """`frame` has `observed` and `usual` by local time."""

    frame: pd.DataFrame
    title: str


def curve(background: Background, finding: Finding, column: int | None = None) -> Curve:
    survey = background.survey
    wide = (
        finding.kind in (WIDE, HOLIDAY)
        or finding.cause in ("network", "feed")
        or (finding.kind == CLOCK and len(finding.columns) > 5)
    )
    columns = [column] if column is not None else finding.columns if wide else finding.columns[:1]
    first, last = longest(finding.spans)
    begins, ends = survey.hours.clock[[first, last]].tolist()
    counts = bool(survey.counts[columns].all())
    if finding.levels is not None or ends - begins > _LONG or survey.hours.per_day == 1:
        frame, unit = _daily(background, finding, columns, begins // DAY, ends // DAY), "Daily"
    elif len(columns) > 1 or ends - begins > _MOST_POINTS / 3 * survey.hours.step:
        frame, unit = _hourly(background, columns, begins // DAY, ends // DAY), "Hourly"
    else:
        frame, unit = _by_step(background, columns[0], first, last), ""
    weekly = len(frame) > _MOST_POINTS and unit == "Daily"
    frame = frame.resample("7D").mean() if weekly else frame
    what = f"{unit} {'total' if counts else 'mean'}" if unit else "Readings"
    where = survey.data.sensors[columns[0]] if len(columns) == 1 else words.plural(len(columns), "sensor")
    return Curve(frame, f"{what} at {where}{', averaged by week' * weekly}")


def _frame(observed: np.ndarray, usual: np.ndarray, counts: bool, times: pd.DatetimeIndex) -> pd.DataFrame:
    """From (points, sensors). A sensor's gap does not dent the sum: the others stand in for it."""
    whole = total(usual, 1) if counts else mean(usual, 1)
    ratio = divide(
        total(np.where(usual == usual, observed, np.nan), 1), total(np.where(observed == observed, usual, np.nan), 1)
    )
    seen = observed[:, 0] if observed.shape[1] == 1 else whole * ratio
    return pd.DataFrame({"observed": seen, "usual": np.where(np.isnan(usual).all(axis=1), np.nan, whole)}, times)


def _daily(background: Background, finding: Finding, columns: list[int], first: int, last: int) -> pd.DataFrame:
    survey = background.survey
    first = (
        min(first, (finding.start.tz_localize(None) - dates_of(np.zeros(1, int))[0]).days) if finding.levels else first
    )
    margin = int(np.clip(last - first, 28, 120))
    days = slice(*np.searchsorted(background.days, [first - margin, last + margin + 1]))
    observed = background.daily[days][:, columns]
    if finding.levels is None:
        usual = (background.day_size[days] * ratio_of(background.settled[days]))[:, columns]
    else:
        usual = usual_days(background, {n: finding.levels[n] for n in columns}, finding.cause == "network", days)
    frame = _frame(observed, usual, bool(survey.counts[columns].all()), dates_of(background.days[days]))
    if not finding.is_traffic and len(columns) == 1:  # the faulty readings are the point
        raw = pd.Series(survey.data.values[:, columns[0]], from_wall_clock(survey.hours.clock // DAY * DAY)).groupby(
            level=0
        )
        frame["observed"] = (
            (raw.sum(min_count=1) if survey.counts[columns[0]] else raw.mean())
            .reindex(frame.index)
            .fillna(frame["observed"])
        )
    if survey.hours.step <= DAY and len(frame) and (frame.index[-1] - frame.index[0]).days < 20 * _MOST_POINTS:
        frame = frame.asfreq("D")
    return frame


def _hourly(background: Background, columns: list[int], first: int, last: int) -> pd.DataFrame:
    survey, hours = background.survey, background.survey.hours
    days = slice(*np.searchsorted(survey.days, [first - 2, last + 3]))
    rows = np.s_[
        hours.rows_of_days(days.start, days.stop - 1)[0] : hours.rows_of_days(days.start, days.stop - 1)[1] + 1
    ]
    times = from_wall_clock((survey.days[days, None] * DAY + np.arange(24) * HOUR).ravel())
    raw = pd.DataFrame(survey.data.values[rows, columns], from_wall_clock(hours.clock[rows] // HOUR * HOUR))
    observed = raw.groupby(level=0).mean().reindex(times).to_numpy()
    usual = background.usual_hours(days, np.array(columns)).reshape(len(times), -1)
    counts = bool(survey.counts[columns].all())
    frame = _frame(observed, usual, counts, times) * (hours.steps_each if counts else 1)
    return frame.asfreq("h") if hours.step <= HOUR else frame.dropna(how="all")


def _by_step(background: Background, column: int, first: int, last: int) -> pd.DataFrame:
    survey, hours = background.survey, background.survey.hours
    margin = max(last - first + 1, 14, min(72, 8 * HOUR // hours.step))
    rows = np.arange(max(0, first - margin), min(len(hours.clock), last + margin + 1))
    usual = background.usual_at(rows, np.full(len(rows), column))
    return pd.DataFrame(
        {"observed": survey.data.values[rows, column], "usual": usual}, from_wall_clock(hours.clock[rows])
    )
