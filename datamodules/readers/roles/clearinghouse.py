"""The station files of Caltrans' PeMS clearinghouse, which have no header."""

from dataclasses import replace

from datamodules.notes import Notes
from datamodules.readers.options import Options
from datamodules.readers.tables.found import Found

_NAMES = (
    "time",
    "station",
    "district",
    "freeway",
    "direction",
    "lane type",
    "length",
    "samples",
    "% observed",
    "flow",
    "occupancy",
    "speed",
)


def name_clearinghouse(found: Found, options: Options, notes: Notes) -> tuple[Found, Options]:
    """If this is such a file: its columns named, its imputed readings blanked, and the options that it implies."""
    table, needed = found.table, {f"column {number}" for number in (1, 2, 5, 6, 9)}
    if not needed <= set(table):
        return found, options
    first = table.iloc[0].astype(str)
    if not (first["column 5"] in tuple("NSEW") and first["column 6"].isalpha() and first["column 1"].count("/") == 2):
        return found, options
    table = table.rename(columns={f"column {number}": name for number, name in enumerate(_NAMES, 1)})
    table = table[[name for name in _NAMES if name in table]]
    share = table["% observed"]
    imputed = share.isin(["0", "0.0"]) if share.dtype == "category" else share == 0
    table = table.assign(**{name: table[name].mask(imputed) for name in _NAMES[-3:] if name in table})
    notes.remark("These are PeMS clearinghouse files; readings at 0% observed are imputed, and count as missing.")
    implied = replace(
        options,
        time=options.time or "time",
        sensor=options.sensor or "station",
        value=options.value or "flow",
        date_format=options.date_format or "month-first",
    )
    return found._replace(table=table), implied
