"""Public holidays."""

from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from datamodules.errors import InputError

NO_COUNTRY = "none"
"""As a `country`: no holidays, and none are looked for."""


def keeps_holidays(country: str | None) -> bool:
    return country is not None and country.lower() != NO_COUNTRY


@lru_cache(maxsize=2048)
def holiday_names(country: str, years: tuple[int, ...], english: bool = True) -> dict[date, str]:
    """Of a country such as `US`, or a region such as `DE-NW`. To put them in `english` doubles the time it takes."""
    import holidays

    code, _, region = country.upper().partition("-")
    try:
        return dict(
            holidays.country_holidays(code, subdiv=region or None, years=years, language="en_US" if english else None)
        )
    except NotImplementedError:
        raise InputError(
            f"`country` must be an ISO code such as US or DE-NW, or none, and {country!r} is unknown."
        ) from None


def holiday_mask(times: pd.DatetimeIndex, country: str | None) -> np.ndarray:
    """(T,) whether each stamp is on a public holiday."""
    if country is None or not keeps_holidays(country):
        return np.zeros(len(times), dtype=bool)
    days = holiday_names(country, tuple(times.year.unique().tolist()))
    return times.tz_localize(None).normalize().isin(pd.DatetimeIndex(list(days)))


def countries() -> list[str]:
    """The codes of all calendars, but for territories that follow another country's."""
    import holidays

    codes = holidays.list_supported_countries(include_aliases=False)
    return [code for code in codes if not getattr(getattr(holidays, code), "parent_entity", None)]


def regions(country: str) -> list[str]:
    import holidays

    return [f"{country}-{region}" for region in getattr(holidays, country).subdivisions if region == region.upper()]
