"""Observed against usual, by the day: over the network, and at each sensor of a finding."""

import numpy as np
import pandas as pd

from zoo.findings.account import Account
from zoo.findings.finding import Finding


def relative(observed: np.ndarray, usual: np.ndarray, axis: int) -> np.ndarray:
    """Observed over usual, less one, summed along `axis` where both are known."""
    known = ~np.isnan(observed + usual)
    total = np.abs(usual).sum(axis, where=known)
    return (observed - usual).sum(axis, where=known) / np.where(total > 0, total, np.nan)


def network_days(account: Account) -> pd.DataFrame:
    """Date x `observed` and `usual`. Sensors that miss a day are taken to do as the others, so a gap is no drop."""
    observed, usual = account.daily
    typical = usual.fillna(usual.mean())
    level = typical.sum(axis=1, min_count=1) if account.counts else typical.mean(axis=1)
    change = relative(observed.to_numpy(), usual.to_numpy(), axis=1)
    return pd.DataFrame({"observed": level + level.abs() * change, "usual": level})


def by_sensor(account: Account, finding: Finding) -> np.ndarray:
    """The change at each of the finding's sensors, over the days that it touches."""
    observed, usual = account.daily
    days = slice(*observed.index.slice_locs(*(pd.Timestamp(time.date()) for time in (finding.start, finding.end))))
    columns = np.asarray(finding.columns, dtype=int)
    return relative(observed.to_numpy()[days, columns], usual.to_numpy()[days, columns], axis=0)
