"""Graphs, coordinates, labels, logs and fixes take the same way from bytes to columns as readings do."""

import gzip
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from datamodules import InputError, Trajectories, read
from datamodules.errors import TrafficWarning

CASES = Path(__file__).parent / "side_files"
SENSORS = ["North Rd", "Main St", "Bridge"]
WEIGHTS = [[0, 0.5, 0], [0, 0, 0.25], [1.5, 0, 0]]
POINTS = [[51.961, 7.626], [51.955, 7.631], [51.949, 7.612]]
CLEAN = {
    "graph": "from,to,weight\nNorth Rd,Main St,0.5\nMain St,Bridge,0.25\nBridge,North Rd,1.5\n",
    "matrix": ",North Rd,Main St,Bridge\nNorth Rd,0,0.5,0\nMain St,0,0,0.25\nBridge,1.5,0,0\n",
    "coordinates": "sensor,latitude,longitude\nNorth Rd,51.961,7.626\nMain St,51.955,7.631\nBridge,51.949,7.612\n",
    "marks": "time,North Rd,Main St,Bridge\n"
    + "".join(f"2024-03-13 {hour:02d}:00,0,{int(hour == 10)},0\n" for hour in range(8, 14)),
    "log": "start,end,sensor\n2024-03-13 10:10,2024-03-13 10:40,Main St\n",
    "fixes": re.sub(r"\n,,.*", "", (CASES / "fixes_units.csv").read_text()),
}


def workbook(text):
    book = io.BytesIO()
    pd.read_csv(io.StringIO(text)).rename(columns={"Unnamed: 0": ""}).to_excel(book, index=False)
    return book.getvalue()


SAVED = {
    "utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "german": lambda text: ("Zählung\n\n" + text.replace(",", ";").replace(".", ",")).encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode("utf-8-sig")),
    "spaces": lambda text: text.replace(",", " , ").replace("Main St", "Main\u00a0St").encode() + b"\n\n",
    "workbook": workbook,
}


@pytest.fixture(autouse=True)
def readings(sandbox):
    times = pd.date_range("2024-03-13", periods=48, freq="h", name="time")
    pd.DataFrame(np.random.default_rng(0).poisson(100, (48, 3)), times, SENSORS).to_csv("wide.csv")


def outcome(kind, content):
    Path("side.csv").write_bytes(content)
    if kind == "fixes":
        return Trajectories("side.csv", least_flow=0).load().to_frame().to_dict()
    if kind in ("graph", "matrix"):
        return read("wide.csv", graph="side.csv").graph.adjacency().toarray().tolist()
    if kind == "coordinates":
        return read("wide.csv", coordinates="side.csv").coordinates.tolist()
    return np.argwhere(read("wide.csv", labels="side.csv").labels).tolist()


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("kind", CLEAN)
def test_a_saved_file_reads_as_the_clean_one(kind, form):
    if form == "workbook":
        pytest.importorskip("openpyxl")
    assert outcome(kind, SAVED[form](CLEAN[kind])) == outcome(kind, CLEAN[kind].encode())


@pytest.mark.parametrize(
    ("kind", "name", "right"),
    [
        *(("graph", f"graph_{name}", WEIGHTS) for name in ("nbsp", "order", "comma")),
        *(("coordinates", f"coords_{name}", POINTS) for name in ("comma", "utf16")),
    ],
)
def test_the_cases(kind, name, right):
    assert outcome(kind, (CASES / f"{name}.csv").read_bytes()) == right


def test_a_row_of_units_above_fixes_is_passed_over():
    assert outcome("fixes", (CASES / "fixes_units.csv").read_bytes()) == outcome("fixes", CLEAN["fixes"].encode())


@pytest.mark.parametrize(
    ("option", "text"),
    [
        ("graph", "from,to\n7,12\n12,99\n"),
        ("coordinates", "id,lat,lon\n7,50,7\n12,51,7\n99,52,7\n"),
        ("labels", "time,7,99\n2024-03-13 08:00,1,0\n2024-03-13 09:00,0,1\n"),
        ("labels", "start,sensor\n2024-03-13 08:00,7\n2024-03-13 09:00,99\n"),
    ],
)
@pytest.mark.filterwarnings("ignore::datamodules.errors.TrafficWarning")
def test_ids_match_across_zeros_and_strangers_are_named(option, text):
    pd.read_csv("wide.csv").set_axis(["time", "007", "012", "020"], axis=1).to_csv("wide.csv", index=False)
    Path("side.csv").write_text(text)
    remarks = " ".join(read("wide.csv", **{option: "side.csv"}).notes.remarks)
    assert re.search(r"In side.csv, '7'.* taken for '007'", remarks)
    assert "'99'" in remarks


def test_an_edge_is_never_dropped_unsaid():
    with pytest.warns(TrafficWarning, match="'Brige'.*1 of its 2 edges"):
        outcome("graph", b"from,to\nNorth Rd,Main St\nMain St,Brige\n")


@pytest.mark.parametrize(("weight", "message"), [("heavy", "'heavy' in place of"), ("", "needs a weight")])
def test_a_bad_weight_is_refused(weight, message):
    with pytest.raises(InputError, match=message):
        outcome("graph", CLEAN["graph"].replace("0.25", weight).encode())


@pytest.mark.parametrize("header", ["date,start,end", "date,time,cleared", "date,start_time,end_time"])
@pytest.mark.parametrize(
    ("cells", "start", "end"),
    [("1010,1040", "03-13 10:10", "03-13 10:40"), ("2350,15", "03-13 23:50", "03-14 00:15")],
)
def test_a_log_may_write_its_times_in_digits(header, cells, start, end):
    Path("log.csv").write_text(f"{header},sensor\n2024-03-13,{cells},Bridge\n")
    row = read("wide.csv", labels="log.csv").incidents.iloc[0]
    assert (row["start"], row["end"]) == (pd.Timestamp(f"2024-{start}"), pd.Timestamp(f"2024-{end}"))
