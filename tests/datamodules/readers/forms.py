"""One table, saved in the ways that people save them. Each form returns its path, or its path and options."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests import public_files

TIMES = pd.date_range("2024-03-04", periods=24 * 14, freq="h", name="time")
TABLE = pd.DataFrame(
    np.random.default_rng(0).integers(0, 12_000, (len(TIMES), 3)) / 4,
    TIMES,
    pd.Index(["007", "Côte Süd", "x 1"], name="sensor"),
)
TABLE.iloc[[0, 5, 100], [0, 1, 1]] = np.nan
FORMS = {}


def form(function):
    FORMS[function.__name__] = function
    return function


def save(text, name="table.csv", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def long():
    return TABLE.stack().rename("flow").reset_index()


def by_day():
    rows = long().assign(date=lambda rows: rows["time"].dt.date, hour=lambda rows: rows["time"].dt.hour)
    return rows.pivot(index=["sensor", "date"], columns="hour", values="flow")


def stamped(stamps, name="time"):
    return TABLE.set_axis(pd.Index(stamps, name=name))


def formatted(pattern, **more):
    return TABLE.map(pattern, na_action="ignore").to_csv(**more)


for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"):
    FORMS[encoding] = lambda encoding=encoding: save(TABLE.to_csv(), encoding=encoding)
for separator in ";\t|":
    FORMS[f"separator {separator!r}"] = lambda separator=separator: save(TABLE.to_csv(sep=separator), "table.txt")
for marker in ("NA", "n/a", "-1", "-", "NULL", "-999"):
    FORMS[f"missing {marker}"] = lambda marker=marker: save(TABLE.to_csv(na_rep=marker))
for ending in ("\r\n", "\r"):
    FORMS[f"line end {ending!r}"] = lambda ending=ending: save(TABLE.to_csv(lineterminator=ending))
for pattern in (
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d.%m.%y %H:%M",
    "%Y/%m/%d %H:%M",
    "%d-%b-%Y %H:%M",
    "%b %d, %Y %I %p",
    "%a %d %B %Y %H:%M",
    "%Y-%m-%dT%H:%M:%S.000",
    "%Y%m%d%H%M",
    "%y-%m-%d %H:%M",
):
    FORMS[pattern] = lambda pattern=pattern: save(TABLE.to_csv(date_format=pattern))

FORMS |= {
    "decimal commas": lambda: save(TABLE.to_csv(sep=";", decimal=",")),
    "quoted decimal commas": lambda: save(TABLE.to_csv(decimal=",")),
    "thousands": lambda: save(formatted("{:,.2f}".format)),
    "German thousands": lambda: save(formatted(lambda v: f"{v:_.2f}".replace(".", ",").replace("_", "."), sep=";")),
    "French thousands": lambda: save(
        formatted(lambda v: f"{v:_.2f}".replace(".", ",").replace("_", "\u202f"), sep=";")
    ),
    "stray spaces": lambda: save(TABLE.to_csv().replace(",", " , ")),
    "titles and footers": lambda: save(
        f"Hourly counts\nExported,2024-04-01\n\n{TABLE.to_csv()}\n\nTotal,1,2,3\nSource: the city\n"
    ),
    "units": lambda: save(TABLE.to_csv().replace("\n", "\n,veh,veh,veh\n", 1)),
    "blank rows": lambda: save(TABLE.to_csv().replace("00\n", "00\n\n").replace("75\n", "75\n,,,\n")),
    "repeated header": lambda: save(TABLE[:100].to_csv() + TABLE[100:].to_csv()),
    "row numbers": lambda: save(TABLE.reset_index().to_csv()),
    "unsorted and repeated": lambda: save(pd.concat([TABLE, TABLE[:30]]).sample(frac=1, random_state=0).to_csv()),
    "24:00": lambda: save(
        stamped((TIMES - pd.Timedelta("1s")).strftime("%Y-%m-%d ") + [f"{h or 24}:00" for h in TIMES.hour]).to_csv()
    ),
    "epoch seconds": lambda: save(stamped(TIMES.as_unit("s").asi8).to_csv()),
    "epoch milliseconds": lambda: save(stamped(TIMES.as_unit("ms").asi8, "ts").to_csv()),
    "Excel days": lambda: save(stamped((TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).to_csv()),
    "offsets": lambda: save(TABLE.to_csv(date_format="%Y-%m-%dT%H:%M+05:30")),
    "jitter": lambda: save(
        stamped(TIMES + pd.to_timedelta(np.random.default_rng(0).integers(-40, 40, len(TIMES)), "s")).to_csv()
    ),
    "long": lambda: save(long().sample(frac=1, random_state=0).to_csv(index=False)),
    "long in capitals": lambda: save(
        long().dropna().set_axis(["TIMESTAMP", " Station ID", "VOLUME"], axis=1).to_csv(index=False)
    ),
    "long without a header": lambda: save(long().to_csv(index=False, header=False)),
    "long with other columns": lambda: save(
        long().assign(unit="veh", weather=lambda r: r["time"].dt.day.map("w{}".format), temp=3.5).to_csv(index=False)
    ),
    "date and time": lambda: save(TABLE.assign(Date=TIMES.date, Time=TIMES.strftime("%H:%M")).to_csv(index=False)),
    "date and hour": lambda: save(TABLE.assign(date=TIMES.date, hour=TIMES.hour).to_csv(index=False)),
    "year to hour": lambda: save(TABLE.assign(Year=2024, Month=3, Day=TIMES.day, Hour=TIMES.hour).to_csv(index=False)),
    "a column per clock time": lambda: save(by_day().rename(columns="{}:00".format).to_csv()),
    "a column per slot": lambda: save(by_day().rename(columns="V{:02d}".format).to_csv()),
    "a column per stamp": lambda: save(TABLE.T.to_csv()),
    "Parquet": lambda: TABLE.to_parquet("table.parquet") or "table.parquet",
    "long Parquet": lambda: long().to_parquet("table.parquet") or "table.parquet",
    "a pattern": lambda: (save(TABLE.to_csv(date_format="%j of %Y at %H")), {"date_format": "%j of %Y at %H"}),
    "no stamps": lambda: (save(TABLE.to_csv(index=False)), {"start": "2024-03-04", "step": "1h"}),
    "finer steps": lambda: (
        save(pd.concat([TABLE, TABLE.shift(freq="30min")]).div(2).to_csv()),
        {"resample": "1h", "aggregate": "sum"},
    ),
}


@form
def workbook():
    with pd.ExcelWriter("table.xlsx") as book:
        pd.DataFrame({"About": ["Counts"]}).to_excel(book, sheet_name="Notes", index=False)
        TABLE.to_excel(book, sheet_name="Counts", startrow=2, startcol=1)
    return "table.xlsx"


@form
def hdf5():
    return public_files.write_hdf5("table.h5", TABLE.rename(columns=str.encode))


@form
def gzipped():
    Path("table.csv.gz").write_bytes(gzip.compress(TABLE.to_csv().encode()))
    return "table.csv.gz"


@form
def zip_of_days():
    with zipfile.ZipFile("days.zip", "w") as archive:
        archive.writestr("README.txt", "Counts by day")
        for day, rows in TABLE.groupby(TIMES.day):
            archive.writestr(f"days/{day}.csv", rows.to_csv(date_format="%d/%m/%Y %H:%M"))
    return "days.zip"


@form
def folder_of_sensors():
    Path("sensors").mkdir()
    for sensor, series in TABLE.items():
        save(series.rename("count").to_csv(), f"sensors/{sensor}.csv")
    return "sensors"


@form
def files_dated_by_name():
    return [
        save(rows.droplevel("date").rename(columns="{}:00".format).to_csv(), f"counts_{day}.csv")
        for day, rows in by_day().groupby("date")
    ]
