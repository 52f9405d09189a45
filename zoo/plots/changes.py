"""Observed against usual, by the day: over the network, and at each sensor of a finding."""

import numpy as np
import pandas as pd

from zoo.findings.account import Account
from zoo.findings.finding import LASTING, Finding

_SEASON, _FEWEST_DAYS = pd.Timedelta(weeks=9), 21


def relative(observed: np.ndarray, usual: np.ndarray, axis: int) -> np.ndarray:
    """Observed over usual, less one, summed along `axis` where both are known."""
    known = ~np.isnan(observed + usual)
    total = np.abs(usual).sum(axis, where=known)
    return (observed - usual).sum(axis, where=known) / np.where(total > 0, total, np.nan)


def _main_days(account: Account) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of the leading quantity alone, since a flow and a speed do not add up."""
    observed, usual = account.daily
    return observed.iloc[:, account.main], usual.iloc[:, account.main]


def network_days(account: Account) -> pd.DataFrame:
    """Date x `observed` and `usual`. Sensors that miss a day are taken to do as the others, so a gap is no drop."""
    observed, usual = _main_days(account)
    typical = pd.DataFrame(np.where(usual.isna(), usual.mean(), usual), usual.index)
    level = typical.sum(axis=1, min_count=1) if account.counts else typical.mean(axis=1)
    change = relative(observed.to_numpy(), usual.to_numpy(), axis=1)
    return pd.DataFrame({"observed": level + level.abs() * change, "usual": level})


def against_season(account: Account) -> pd.Series:
    """Each day's change over the network, beside the months around it. Summer is not unusual, but a lockdown is."""
    observed, usual = _main_days(account)
    ratio = pd.Series(1 + relative(observed.to_numpy(), usual.to_numpy(), axis=1), observed.index)
    ordinary = ratio.copy()
    for finding in account.findings:
        if finding.kind == LASTING and finding.cause == "network" and finding.end - finding.start < _SEASON:
            ordinary.loc[_days(finding)] = np.nan
    season = ordinary.rolling(_SEASON, center=True, min_periods=_FEWEST_DAYS).median()
    season = season.where(ordinary.notna()).interpolate(limit_direction="both")
    return ratio / season.where(season > 0).fillna(1) - 1


def by_sensor(account: Account, finding: Finding) -> np.ndarray:
    """The change at each of the finding's sensors, over the days that it touches, in keeping with its own figure."""
    if len(finding.columns) == 1:
        return np.array([finding.change])
    if finding.cause == "diversion":  # its figure is that of one side only
        frames = (account.curve(finding, column).frame.loc[_days(finding)] for column in finding.columns)
        return np.array([relative(each["observed"].to_numpy(), each["usual"].to_numpy(), axis=0) for each in frames])
    days = account.daily[0].index.slice_indexer(_days(finding).start, _days(finding).stop)
    observed, usual = (table.to_numpy()[days, finding.columns] for table in account.daily)
    whole = 1 + relative(observed.ravel(), usual.ravel(), axis=0)
    season = (1 + finding.change) / whole if whole > 0 and finding.change > -1 else 1  # the usual week knows of none
    return (1 + relative(observed, usual, axis=0)) * season - 1


def _days(finding: Finding) -> slice:
    return slice(pd.Timestamp(finding.start.date()), pd.Timestamp(finding.end.date()))
