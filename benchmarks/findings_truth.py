"""What the findings are held against: steps in real counts, and changes planted in them. It uses nothing of `zoo`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from datamodules import TrafficData

DAY = pd.Timedelta(days=1)
_WEEKS = 4
_STEP = 0.4
_LONGEST_GAP = 7 * DAY  # a step within a longer one has no date


def real_steps(data: TrafficData) -> pd.DataFrame:
    """The steps of over 40% that hold for four weeks: `sensor`, `earliest`, `time` and `change`.

    A day counts if nine tenths of its readings are there and not all are zero; a week is seven days that count. Each
    total is divided by the sensor's usual share for that weekday. Take the medians of the four weeks before a day, and
    of the four weeks from it on. There is a step if each later week is over 40% above the median of the earlier weeks,
    or each over 40% below, and no earlier week is a third of the way there. Of nearby days that pass, the step is at
    the one where two levels fit the logarithms of the totals with the least absolute error. If up to seven days that do
    not count come just before it, it may be as early as the first of these, `earliest`; after more, it is left out.
    """
    days = data.to_frame().resample("D")
    totals = days.mean().where(days.count() >= 0.9 * (DAY / data.step))
    logs = np.log(totals.where(totals > 0))
    swing = logs - logs.rolling(7, center=True, min_periods=5).median()
    logs -= swing.groupby(logs.index.day_of_week).transform("median")
    rows = [(sensor, *step) for sensor in data.sensors for step in _steps(logs[sensor].dropna())]
    steps = pd.DataFrame(rows, columns=["sensor", "earliest", "time", "change"])
    return steps[steps["time"] - steps["earliest"] <= _LONGEST_GAP].reset_index(drop=True)


def _steps(logs: pd.Series) -> Iterator[tuple[pd.Timestamp, pd.Timestamp, float]]:
    week, values = logs.rolling(7).median(), logs.to_numpy()
    before = np.stack([week.shift(1 + 7 * n) for n in range(_WEEKS)])
    after = np.stack([week.shift(-6 - 7 * n) for n in range(_WEEKS)])
    level = np.median(before, axis=0)
    for sign in (1, -1):
        earlier, later = sign * (before - level), sign * (after - level)
        large = later.min(axis=0) > abs(np.log(1 + sign * _STEP))
        passing = np.flatnonzero(large & (earlier.max(axis=0) < np.median(later, axis=0) / 3))
        for run in np.split(passing, np.flatnonzero(np.diff(passing) > 7) + 1) if len(passing) else []:
            first, end = run[0] - 7 * _WEEKS, run[-1] + 7 * _WEEKS
            sides = {at: (values[first:at], values[at:end]) for at in range(run[0] - 7, run[-1] + 8)}
            errors = {at: sum(np.abs(side - np.median(side)).sum() for side in pair) for at, pair in sides.items()}
            at = min(errors, key=errors.__getitem__)
            old, new = map(np.median, sides[at])
            yield logs.index[at - 1] + DAY, logs.index[at], np.exp(new - old) - 1


def plant_changes(data: TrafficData, count: int, seed: int) -> tuple[TrafficData, pd.DataFrame]:
    """Counts with a change at each of `count` sensors, and a table of `sensor`, `start`, `end` and `factor`.

    Half have a factor of 0.3 to 0.7 and half of 1.4 to 2. Each lasts 2 to 6 weeks, starts at any time of day,
    and leaves the first and the last two weeks alone.
    """
    random = np.random.default_rng(seed)
    values, week, rows = data.values.copy(), round(7 * DAY / data.step), []
    for number, column in enumerate(random.choice(len(data.sensors), count, replace=False)):
        factor = random.uniform(1.4, 2) if number % 2 else random.uniform(0.3, 0.7)
        length = int(random.integers(2 * week, 6 * week))
        first = int(random.integers(2 * week, len(values) - 2 * week - length))
        values[first : first + length, column] = (values[first : first + length, column] * factor).round()
        rows.append((data.sensors[column], data.times[first], data.times[first + length - 1], factor))
    return replace(data, values=values), pd.DataFrame(rows, columns=["sensor", "start", "end", "factor"])
