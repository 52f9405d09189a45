"""From cells to time stamps. Each function takes a column's distinct values; NaT marks one that is no time."""

from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from datamodules.errors import InputError, reason, require
from datamodules.notes import Notes
from datamodules.readers.cells.vocabulary import MONTHS, STAMP, TIME_OF_DAY, kind_of

_ORDERS = {"day-first": "cba", "month-first": "cab", "year-first": "abc"}  # where year, month and day stand
_FIRST_ZONES = (
    "Europe/Paris",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
)
_EPOCHS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def _tidy(cells: pd.Index) -> pd.Series:
    return pd.Series(cells.astype(str)).str.lower().str.replace("[\\s\u00a0\u202f]+", " ", regex=True).str.strip()


def parse_stamps(cells: pd.Index, date_format: str | None, notes: Notes) -> pd.DatetimeIndex:
    if isinstance(cells, pd.DatetimeIndex):
        return cells
    if date_format is not None and "%" in date_format:
        return _by_pattern(cells, date_format)
    order = (date_format or "").lower().replace("_", "-").replace("first", "-first").replace("--", "-")
    require(order in ("", *_ORDERS), f"`date_format` must be {', '.join(_ORDERS)} or a pattern such as %d/%m/%Y.")
    if cells.dtype.kind in "iuf" or sum(kind_of(cell) == "number" for cell in cells[:50]) > min(len(cells), 50) / 2:
        return from_numbers(cells, notes)
    text = _tidy(cells)
    parts = text.str.extract(STAMP)
    matched = parts["a"].notna()
    # A cell with digits in a date's shape must not pass for a footer.
    odd = text[~matched & text.str.match(r"\d{1,4}[-/.]\d{1,2}[-/.]\d+(\W+\d|t\d|$)")]
    require(odd.empty and matched.any(), f"{[*odd, *text][0]!r} cannot be read as a time; set `time` or `date_format`.")
    parts, text = parts[matched], text[matched]
    stamps = _dates(parts, text, order, notes) + _durations(parts, text)
    zoned = parts["utc"].notna() | parts["sign"].notna()
    if zoned.any():
        require(
            zoned.all(),
            f"Some times have a UTC offset, but {next(iter(text[~zoned]), '')!r} has none; write them alike.",
        )
        hours, minutes = (parts[name].astype(float).fillna(0) for name in ("offset_hours", "offset_minutes"))
        require(hours.max() < 24, f"{text[hours.idxmax()]!r} has an impossible UTC offset.")
        stamps = _in_their_zone(stamps, (60 * hours + minutes) * np.where(parts["sign"] == "-", -1, 1), notes)
    return pd.DatetimeIndex(stamps.reindex(range(len(cells))))


def parse_clocks(cells: pd.Index) -> pd.TimedeltaIndex:
    """Times of day: as on a clock, as whole hours, as in 0830, or as shares of a day."""
    text = _tidy(cells)
    parts = text.str.extract(TIME_OF_DAY)
    matched = parts["hour"].notna()
    if matched.any():
        return pd.TimedeltaIndex(_durations(parts[matched], text[matched]).reindex(range(len(cells))))
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    whole = (numbers.dropna() % 1 == 0).all()
    if whole and numbers.max() > 24:
        require(
            (numbers % 100).max() < 60 and numbers.max() <= 2400, f"{numbers.max():g} is no time of day; set `time`."
        )
        numbers = numbers // 100 + numbers % 100 / 60
    require(numbers.min() >= 0 and numbers.max() <= 24, "The column for the time of day holds none; set `time`.")
    return pd.TimedeltaIndex(
        pd.to_timedelta((numbers * (86400 if not whole and numbers.max() <= 1 else 3600)).round(), "s")
    )


def from_numbers(cells: pd.Index, notes: Notes) -> pd.DatetimeIndex:
    """Unix times, Excel's day numbers, or digits as in 20240501 and 202405010830."""
    numbers = (
        pd.to_numeric(_tidy(cells).str.replace(",", "."), errors="coerce")
        if cells.dtype.kind not in "iuf"
        else pd.Series(cells)
    )
    numbers = numbers.astype(float).where(lambda each: each.abs() < 9e18)
    middle = numbers.median()
    for digits, pattern in ((8, "%Y%m%d"), (10, "%Y%m%d%H"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        if 1980 <= middle / 10 ** (digits - 4) < 2080:
            return _by_pattern(pd.Index(numbers.map("{:.0f}".format)), pattern)
    if 25_000 < middle < 66_000:
        notes.remark("The times are Excel's day numbers.")
        seconds, zone = ((numbers - 25_569) * 86400).round(), None
    else:
        unit = next((unit for unit, size in _EPOCHS.items() if 3e8 < middle / size < 4e9), None)
        require(unit, f"Numbers such as {middle:g} are no times; set `time`, or give `start` and `step`.")
        notes.remark(f"The times are Unix times in {unit}, so in UTC; `timezone` gives them the local clock.")
        seconds, zone = (numbers / _EPOCHS[str(unit)]).round(), "UTC"
    require(not (seconds.abs() > 9e9).any(), f"{numbers[seconds.abs().idxmax()]:g} is no time like the others.")
    return pd.DatetimeIndex(pd.to_datetime(seconds, unit="s")).tz_localize(zone)


def _by_pattern(cells: pd.Index, pattern: str) -> pd.DatetimeIndex:
    text = cells.astype(str).str.strip()
    try:
        stamps = pd.to_datetime(text, format=pattern, errors="coerce", utc="%z" in pattern)
    except ValueError as error:
        raise InputError(f"`date_format` cannot be used ({reason(error)}).") from None
    odd = text[stamps.isna() & text.str.match(r"\d")]
    require(odd.empty and stamps.notna().any(), f"{[*odd, *text][0]!r} does not fit the `date_format` {pattern}.")
    return stamps


def _dates(parts: pd.DataFrame, text: pd.Series, order: str, notes: Notes) -> pd.Series:
    codes, days = pd.factorize(parts["a"] + " " + parts["b"] + " " + parts["c"])
    fields = pd.Series(days).str.split(" ", expand=True).set_axis(list("abc"), axis=1)
    numbers = fields.map(lambda field: int(field) if field.isdigit() else MONTHS.index(field[:3]) + 1)
    year_first, month_first = fields["a"].str.fullmatch(r"\d{4}"), ~fields["a"].str.isdigit()
    settled = year_first | month_first | (~fields["b"].str.isdigit() & (fields["c"].str.len() == 4))

    def read_as(order: str) -> pd.Series:
        places = np.select([year_first, month_first, settled], ["abc", "cab", "cba"], _ORDERS[order])
        year, month, day = (
            np.array([row["abc".index(place[n])] for row, place in zip(numbers.to_numpy(), places, strict=True)])
            for n in range(3)
        )
        year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
        dates = pd.to_datetime(
            pd.Series([f"{y:04d}-{m:02d}-{d:02d}" for y, m, d in zip(year, month, day, strict=True)]),
            format="%Y-%m-%d",
            errors="coerce",
        )
        return dates.where((year > 1700) & (year < 2250))

    # No country writes the month first with dots, and a month's name cannot be the day.
    may_swap = not (parts["mark"].str.startswith(".").all() or not fields["b"].str.isdigit().all())
    orders = (
        [order]
        if order
        else ["day-first", *["month-first"] * may_swap, *["year-first"] * bool((fields["c"].str.len() <= 2).all())]
    )
    readings = {each: read_as(each) for each in orders}
    valid = {each: dates for each, dates in readings.items() if dates.notna().all()}
    if not valid:
        best = min(readings.values(), key=lambda dates: dates.isna().sum())
        raise InputError(
            f"{text[best.isna().to_numpy()[codes]].iloc[0]!r} is not a date like the others; "
            "mend it, or set `date_format`."
        )
    # Taking the days for years scatters the data over decades.
    spans = {each: (dates.max() - dates.min()).days + 1 for each, dates in valid.items()}
    valid = {
        each: dates
        for each, dates in valid.items()
        if not spans[each] > max(365, 12 * min(spans.values())) or len(fields["c"].iloc[0]) == 4
    }
    chosen, dates = next(iter(valid.items()))
    rival = next((each for each, other in valid.items() if not other.equals(dates)), None)
    require(
        rival is None,
        f"Dates such as {text.iloc[-1]!r} may be {chosen} or {rival}; set `date_format` to one of the two.",
    )
    if not settled.all():
        notes.remark(f"The dates are {chosen}.")
    return pd.Series(dates.to_numpy()[codes], parts.index)


def _durations(parts: pd.DataFrame, text: pd.Series) -> pd.Series:
    hour, minute, second = (
        parts[name].astype(object).fillna("0").astype(str).str.replace(",", ".").astype(float)
        for name in ("hour", "minute", "second")
    )
    twelve = parts["half"].notna()
    seconds = hour.where(~twelve, hour % 12 + 12 * (parts["half"] == "p")) * 3600 + minute * 60 + second
    impossible = (minute > 59) | (second >= 61) | (seconds > 86400) | (twelve & (hour > 12))
    require(not impossible.any(), f"{next(iter(text[impossible]), '')!r} has an impossible time of day.")
    return pd.to_timedelta(seconds.round(), "s")


def _in_their_zone(local: pd.Series, offsets: pd.Series, notes: Notes) -> pd.Series:
    """Traffic follows the local clock, so stamps whose offset changes get a zone that changes with it."""
    moments = (local - pd.to_timedelta(offsets, "min")).dt.tz_localize("UTC")
    if offsets.nunique() == 1:
        hours, minutes = divmod(abs(int(offsets.iloc[0])), 60)
        if hours == minutes == 0:
            notes.remark("The times are in UTC; `timezone` gives them the local clock.")
            return moments
        return moments.dt.tz_convert(f"{'-' if offsets.iloc[0] < 0 else '+'}{hours:02d}:{minutes:02d}")
    few = slice(None, None, len(local) // 20 + 1)
    for zone in (*_FIRST_ZONES, *sorted(available_timezones())):
        if all(
            (moments.iloc[rows].dt.tz_convert(zone).dt.tz_localize(None) == local.iloc[rows]).all()
            for rows in (few, slice(None))
        ):
            notes.remark(f"The UTC offsets are those of {zone}, so its clock is used.")
            return moments.dt.tz_convert(zone)
    notes.remark("The UTC offsets fit no one zone, so the times are in UTC; `timezone` gives them the local clock.")
    return moments
