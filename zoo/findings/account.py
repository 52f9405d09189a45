"""All findings of some data. The large is explained first, and the local is judged against what is left."""

from collections import defaultdict
from functools import cached_property
from itertools import zip_longest

import numpy as np
import pandas as pd

from zoo.findings import words
from zoo.findings.background import Background
from zoo.findings.changes import find_changes
from zoo.findings.curves import Curve, curve
from zoo.findings.finding import CLOCK, HOLIDAY, INCIDENT, LASTING, WIDE, Finding
from zoo.findings.hours import dates_of
from zoo.findings.incidents import Flags, find_incidents
from zoo.findings.lasting import tell_change
from zoo.findings.problems import data_problems
from zoo.findings.shared import holiday_findings, network_findings
from zoo.findings.survey import Survey

_MAY_SEE_A_CLOCK_CHANGE = 28  # days


class Account:
    """
    Attributes:
        findings: The unexplained traffic by its impact, then the holidays, then the problems of the data.
        remarks: What a reader should know of how they were chosen.
        counts: Whether the readings add up.
    """

    def __init__(self, survey: Survey, model: Flags) -> None:
        self.data, self.counts = survey.data, bool(survey.counts.all())
        self._background = background = Background(survey)
        changes = find_changes(background)
        large = [told for change in changes if (told := tell_change(background, change))]
        large += [*holiday_findings(background, changes), *network_findings(background, changes)]
        incidents, untold = find_incidents(background, model, changes, large)
        self.findings = sorted([*large, *incidents, *data_problems(survey)], key=_rank)
        self.remarks = []
        if survey.inferred_calendar is not None:
            self.remarks.append(
                f"The holidays are those of {survey.inferred_calendar}, whose calendar fits the days that look like "
                "Sundays. Set the option `country` to another, or to none."
            )
        if str(self.data.times.tz) == "UTC" and len(survey.days) > _MAY_SEE_A_CLOCK_CHANGE and survey.hours.per_day > 1:
            self.remarks.append(
                "The stamps are in UTC. If the local clocks change, set the option `timezone`, "
                "or rush hours will seem to move."
            )
        if untold:
            self.remarks.append(f"{words.plural(untold, 'lesser incident')} can be found among the events only.")

    def table(self) -> pd.DataFrame:
        ids, found, stamp = self.data.sensors, self.findings, self.data.times.dtype
        return pd.DataFrame(
            {
                "finding": np.arange(1, len(found) + 1),
                "kind": pd.Series([each.kind for each in found], dtype=str),
                "start": pd.Series([each.start for each in found], dtype=stamp),
                "end": pd.Series([each.end for each in found], dtype=stamp),
                "sensors": pd.Series([[ids[column] for column in each.columns] for each in found], dtype=object),
                "origin": pd.Series(
                    [None if each.origin is None else ids[each.origin] for each in found], dtype=object
                ),
                "change": np.array([each.change for each in found], dtype=float),
                "impact": np.array([each.impact for each in found], dtype=float),
                "text": pd.Series([each.text for each in found], dtype=str),
            }
        )

    def leading(self, most: int = 10) -> list[int]:
        """The positions of so many findings: the first of each kind, and then further traffic of each kind in turn."""
        lanes: dict[tuple[str, bool], list[int]] = defaultdict(list)
        for position, each in enumerate(self.findings):  # or the network's changes would crowd out the local ones
            lanes[each.kind, each.cause == "network" and each.kind == LASTING].append(position)
        firsts = [own[0] for own in lanes.values()]
        rounds = zip_longest(
            *(own[1:] for (kind, wide), own in lanes.items() if kind in (LASTING, WIDE, INCIDENT) and not wide)
        )
        further = [n for each in rounds for n in sorted(n for n in each if n is not None)]
        return sorted(list(dict.fromkeys([*firsts, *further, *range(len(self.findings))]))[:most])

    def curve(self, finding: Finding, column: int | None = None) -> Curve:
        return curve(self._background, finding, column)

    @cached_property
    def daily(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Date x sensor, observed and in the usual week: totals of counts, else means. NaN without sound readings."""
        background = self._background
        dates, ids = dates_of(background.survey.days), pd.Index(self.data.sensors, name="sensor")
        observed, usual = (table[background.here] for table in (background.daily, background.day_size))
        return pd.DataFrame(observed, dates, ids), pd.DataFrame(usual, dates, ids)


def _rank(finding: Finding) -> tuple[bool, bool, bool, float]:
    return not finding.is_traffic, finding.kind == HOLIDAY, finding.kind != CLOCK, -finding.impact
