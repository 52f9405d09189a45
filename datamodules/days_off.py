"""Public holidays."""

import numpy as np
import pandas as pd

from datamodules.errors import InputError


def holiday_mask(times: pd.DatetimeIndex, country: str | None) -> np.ndarray:
    """(T,) whether each stamp is on a public holiday in a country such as `US`, or a region such as `DE-NW`."""
    if country is None:
        return np.zeros(len(times), dtype=bool)
    import holidays

    code, _, region = country.upper().partition("-")
    try:
        days = holidays.country_holidays(code, subdiv=region or None, years=times.year.unique().tolist())
    except NotImplementedError:
        raise InputError(f"`country` must be an ISO code such as US or DE-NW, and {country!r} is unknown.") from None
    return times.tz_localize(None).normalize().isin(pd.DatetimeIndex(list(days)))
