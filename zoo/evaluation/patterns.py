"""When and where anomalies are likely (He et al., sections 5.2 and 5.3)."""

import pandas as pd

from datamodules.days_off import holiday_mask, keeps_holidays
from zoo.result import Detection


def by_time(found: Detection) -> pd.DataFrame:
    """By weekday (Monday is 0) and hour, and by holiday or not if the data has a country."""
    times, country = found.data.times, found.data.country
    keys = {"weekday": times.day_of_week, "hour": times.hour}
    keys = keys if not keeps_holidays(country) else {"holiday": holiday_mask(times, country), **keys}
    counts = pd.DataFrame({**keys, **found._counts.by_step})
    return _with_shares(counts.groupby(list(keys), as_index=False).sum())


def by_sensor_and_year(found: Detection) -> pd.DataFrame:
    counts = found._counts
    tables = [
        pd.DataFrame({"sensor": found.data.sensors, "year": year} | {k: each[n] for k, each in counts.by_year.items()})
        for n, year in enumerate(counts.years)
    ]
    return _with_shares(pd.concat(tables, ignore_index=True))


def _with_shares(counts: pd.DataFrame) -> pd.DataFrame:
    counts = counts[counts["readings"] > 0]
    shares = {f"{name}_share": counts[name] / counts["readings"] for name in ("flagged", "labelled") if name in counts}
    return counts.assign(**shares)
