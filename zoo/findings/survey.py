"""The first look at the readings, whatever the model: what is wrong with them, and what is usual in the rest."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from datamodules.clock import HOUR, months_in
from datamodules.data import TrafficData
from datamodules.days_off import holiday_mask, keeps_holidays
from datamodules.quantities import FLOW, OTHER, SPEED, evenly
from zoo.alarms.faults import Fault, find_faults
from zoo.findings import clocks, words
from zoo.findings.arrays import divide, running_median
from zoo.findings.calendars import infer_calendar, sunday_likeness
from zoo.findings.closures import closures_among, quiet_among
from zoo.findings.hours import Hours, dates_of
from zoo.findings.plausible import ceilings, impossible
from zoo.findings.usual import BY_SENSOR, Usual, daily_level, learn_spread, learn_week

SENSORS_FOR_NETWORK = 100
"""So many are enough to tell what the whole network does."""

_CRAWL = 0.05  # of the usual speed; a standstill would be an endless delay
_SETTLED = 7  # days on either side that give a day its level


class Survey:
    """
    Args:
        known: What was usual in the data that the model learnt from. Whatever it lacks is learnt from `data`.
        faults: Those of `find_faults`, if they are at hand.

    Attributes:
        faults: Those, without the closures and with the impossible readings.
        sound: (T, N) the readings that are there, and neither faulty nor under a wrong clock.
        means: (D, hours, N) of the sound readings.
        shifts: (D, N) the hours by which a clock is ahead.
        level: (D, N) the logarithm of each day's traffic over the usual week's.
        counts, speeds: (N,) whether the readings add up, and whether they are speeds.
        week, ceiling: As in `Usual`.
    """

    def __init__(self, data: TrafficData, known: Usual | None = None, faults: list[Fault] | None = None) -> None:
        self.data, self.hours = data, Hours.of(data, int(data.step.total_seconds()) or (known.step if known else HOUR))
        self.known = known = None if known is None else known.for_sensors(data.sensors)
        self.days = days = self.hours.days
        quantities = data.sites.quantities
        self.counts, self.speeds = quantities == FLOW, quantities == SPEED
        self.ceiling = self._recalled("ceiling", ceilings(data.values, quantities))
        self._set_aside(list(find_faults(data)) if faults is None else faults)

        self.means = self.hours.means(data.values, self.sound)
        complete = known is not None and not np.isnan(known.week).any()
        self.week = known.week if known and complete else self._recalled("week", learn_week(self.means, days))
        self.level = daily_level(self.means, self.week[days % 7])
        self._reopen(quiet_among(self.faults, self.hours, self.week, self.level, self.counts))
        self._reopen(closures_among(self.faults, data, self.hours, self.means, self.week, self.level))
        self._check_clocks()

    def _recalled(self, name: str, learnt: np.ndarray) -> np.ndarray:
        kept = learnt if self.known is None else getattr(self.known, name)
        return np.where(kept == kept, kept, learnt)

    def _set_aside(self, faults: list[Fault]) -> None:
        wrong = impossible(self.data.values, self.ceiling) & (self.data.paths is None)
        self.faults = [fault for fault in faults if fault.clear and not wrong[fault.rows, fault.column].all()]
        self.faults += [
            Fault("impossible", n, np.flatnonzero(wrong[:, n])) for n in np.flatnonzero(wrong.any(0)).tolist()
        ]
        self.sound = self.data.observed & ~(self.speeds & (self.data.values == 0))  # then no vehicle passed
        for fault in self.faults:
            self.sound[fault.rows, fault.column] = False

    def _reopen(self, closures: list[Fault]) -> None:
        """Their zeros are traffic after all."""
        self.faults = [fault for fault in self.faults if not any(fault is closure for closure in closures)]
        for closure in closures:
            self.sound[closure.rows, closure.column] = True
        if columns := sorted({closure.column for closure in closures}):
            self.means[..., columns] = self.hours.means(self.data.values[:, columns], self.sound[:, columns])
            self.level[:, columns] = daily_level(self.means[..., columns], self.week[..., columns][self.days % 7])

    def _check_clocks(self) -> None:
        scale = np.exp(np.nan_to_num(running_median(self.level, _SETTLED)))
        some = evenly(len(self.data.sensors), SENSORS_FOR_NETWORK)
        self._network = clocks.network_series(self.means[..., some], self.week[..., some], scale[:, some])
        own = clocks.find_shifts(self.means, self.week, self.days, scale, clocks.SENSOR)
        shared = clocks.find_shifts(*self._network, self.days, np.ones_like(scale[:, :1]), clocks.NETWORK)
        self.shifts = np.where(shared != 0, shared, own) * ~np.isnan(self.means).all(axis=1)
        if self.shifts.any():
            wrong = self.shifts != 0
            self.level[wrong] = self.means.transpose(0, 2, 1)[wrong] = self._network[0][shared[:, 0] != 0] = np.nan
            self.sound &= ~wrong[self.hours.cell // self.hours.per_day]

    def subject(self, columns: Sequence[int] | None) -> tuple[str, bool]:
        """Some sensors, or the whole network, to begin a sentence with; and whether that is a plural."""
        if self.data.places is None:
            return (
                ("The whole network", False)
                if columns is None
                else (words.subject(self.names(columns)), len(columns) > 1)
            )
        where = "across the network" if columns is None else f"at {words.places(self.names(columns))}"
        return f"The {self.what} {where}", False

    @property
    def what(self) -> str:
        quantity = str(self.data.sites.quantities[0])
        return "reading" if quantity == OTHER else quantity

    def names(self, columns: Sequence[int]) -> list[str]:
        """Of their places."""
        return list(dict.fromkeys((self.data.places or self.data.sensors)[column] for column in columns))

    def gained(self, observed: np.ndarray, usual: np.ndarray, columns: np.ndarray, hours: float) -> np.ndarray:
        """What readings of so many `hours` each add to a finding's impact, with their sign: for counts the traffic,
        and else the hours times the share by which they are off; for speeds, by which a journey's time is."""
        slower = 1 - divide(usual, np.maximum(observed, _CRAWL * usual))
        share = np.where(self.speeds[columns], slower, divide(observed, usual) - 1)
        return np.where(self.counts[columns], observed - usual, share * hours)

    @cached_property
    def present(self) -> np.ndarray:
        """(D, hours, N) whether there is any reading, sound or not."""
        cells, first = np.unique(self.hours.cell, return_index=True)
        present = np.zeros(self.means.shape, dtype=bool)
        observed = self.data.observed
        merged = observed if len(cells) == len(observed) else np.logical_or.reduceat(observed, first)
        present.reshape(-1, observed.shape[1])[cells] = merged
        return present

    @cached_property
    def spread(self) -> np.ndarray:
        return self._recalled("spread", learn_spread(self.means, self.week, self.days, self.level, self.counts))

    @cached_property
    def inferred_calendar(self) -> str | None:
        if self.known is not None and self.data.country in (None, self.known.calendar):
            return self.known.calendar
        if self.data.country is not None or months_in(self.hours.step):
            return None
        observed, week = self._network
        return infer_calendar(sunday_likeness(observed[..., 0], week[..., 0], self.days), self.days)

    @property
    def calendar(self) -> str | None:
        country = self.data.country or self.inferred_calendar
        return country if keeps_holidays(country) else None

    def holidays_among(self, days: np.ndarray) -> np.ndarray:
        return holiday_mask(dates_of(days), self.calendar)

    def usual(self) -> Usual:
        tables = {name: getattr(self, name) for name in (*BY_SENSOR, "days")}
        return Usual(self.data.sensors, self.hours.step, **tables, calendar=self.inferred_calendar)
