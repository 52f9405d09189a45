import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from datamodules import InputError, Trajectories
from datamodules.errors import TrafficWarning
from datamodules.notes import Notes
from datamodules.readers.options import Options
from datamodules.trajectories import is_fixes, read_fixes_as
from datamodules.trajectories.fixes import Fixes
from datamodules.trajectories.reading import read_fixes
from datamodules.trajectories.regions import Grid, find_crossings

CELL = np.degrees(1000 / 6_371_000)
A, B, C, D = "0.004N 0.004E", "0.004N 0.013E", "0.004N 0.022E", "0.013N 0.022E"

# Vehicle, minute, row, column, occupied. The regions A, B and C lie in a row, and D is north of C.
TRACKS = [
    (1, 0, 0.5, 0.5, 1),
    (1, 4, 0.5, 2.5, 1),  # skips B, so it crosses at minutes 1 and 3
    (1, 9, 0.5, 2.6, 1),
    (1, 13, 1.5, 2.6, 1),  # crosses at minute 11, in the second slot
    (1, 15, 0.5, 2.6, 0),
    (2, 11, 0.5, 0.5, 1),
    (2, 13, 0.5, 1.5, 1),
    (2, 25, 0.5, 2.5, 1),  # after a gap, so its way is unknown
]
FLOWS = {f"{A} > {B}": [1, 1, 0], f"{B} > {C}": [1, 0, 0], f"{C} > {D}": [0, 1, 0], f"{D} > {C}": [0, 1, 0]}


def fixes_table(tracks):
    vehicle, minute, row, column, occupied = np.array(tracks).T
    time = pd.Timestamp("2024-01-08 08:00") + pd.to_timedelta(minute, "min")
    return pd.DataFrame(
        {"vehicle": vehicle, "time": time, "latitude": row * CELL, "longitude": column * CELL, "occupied": occupied}
    )


def load(path, **more):
    return Trajectories(str(path), step="10min", least_flow=0, least_trips=1, **more).load()


def test_flows_and_paths_equal_a_hand_count():
    fixes_table(TRACKS).to_csv("fixes.csv", index=False)
    data = load("fixes.csv")
    assert data.to_frame().to_dict("list") == FLOWS
    assert data.times[0] == pd.Timestamp("2024-01-08 08:00")
    assert (data.paths.origins, data.paths.destinations, data.paths.links) == ([A], [D], [list(FLOWS)[:3]])
    assert sorted(data.graph.edge_index.T.tolist()) == [[0, 1], [1, 2], [2, 3], [3, 2]]


def test_bad_fixes_are_dropped_and_counted():
    bad = [TRACKS[1], (1, 14, 9.5, 0.5, 1), (2, 12, 500, 0.5, 1), (2, 12.5, np.nan, 0.5, 1)]
    fixes_table(TRACKS + bad).sample(frac=1, random_state=0).to_parquet("fixes.parquet")
    with pytest.warns(TrafficWarning, match="4 of 12 .*1 unreadable, 1 outside the area, 1 repeated, 1 impossible"):
        data = load("fixes.parquet", area=(0, 0, 0.1, 0.1))
    assert data.to_frame().to_dict("list") == FLOWS


@pytest.mark.parametrize("layout", ["T-Drive", "Cabspotting"])
def test_the_public_folders(layout):
    Path("taxis").mkdir()
    for vehicle, track in fixes_table(TRACKS).groupby("vehicle"):
        if layout == "T-Drive":
            track[["vehicle", "time", "longitude", "latitude"]].to_csv(
                f"taxis/{vehicle:g}.txt", header=False, index=False
            )
        else:  # in UTC, the newest first
            track["time"] = (track["time"] - pd.Timestamp("1970-01-01 08:00")).dt.total_seconds().astype(int)
            track[["latitude", "longitude", "occupied", "time"]][::-1].to_csv(
                f"taxis/new_{vehicle:g}.txt", sep=" ", header=False, index=False
            )
    data = load("taxis", timezone="Asia/Shanghai")
    assert data.to_frame().to_dict("list") == FLOWS
    assert data.times[0] == pd.Timestamp("2024-01-08 08:00")


def test_without_occupancy_a_long_stop_ends_a_trip():
    there_and_back = [(0, 0.5), (4, 2.5), (10, 2.51), (16, 2.5), (20, 0.5)]
    fixes_table([(1, minute, 0.5, column, 0) for minute, column in there_and_back]).to_csv("fixes.csv", index=False)
    paths = load("fixes.csv").paths
    assert sorted(zip(paths.origins, paths.destinations, strict=True)) == [(A, C), (C, A)]


def test_a_table_of_something_else_is_refused():
    Path("fixes.csv").write_text("time,lat,lon\n2024-01-01,1,2\n")
    with pytest.raises(InputError, match="no column 'vehicle'"):
        load("fixes.csv")


@given(st.integers(0, 999))
def test_crossings_form_an_unbroken_walk(seed):
    points = np.random.default_rng(seed).uniform(-4, 4, (6, 2))
    fixes = Fixes(np.zeros(6), np.arange(6.0), *points.T, None, False)
    _, second, source, target = find_crossings(fixes, Grid(1, 1), np.ones(5, dtype=bool))
    np.testing.assert_array_equal(np.vstack([source, np.floor(points[-1])]), np.vstack([np.floor(points[0]), target]))
    assert (np.abs(target - source).sum(axis=1) == 1).all()
    just_after = np.stack([np.interp(second + 1e-9, fixes.second, axis) for axis in points.T], axis=1)
    np.testing.assert_array_equal(np.floor(just_after), target)


def test_new_fixes_are_counted_on_the_earlier_links():
    fixes_table(TRACKS).to_csv("old.csv", index=False)
    fixes_table([(3, 0, 0.5, 0.5, 1), (3, 2, 0.5, 1.5, 1), (3, 4, 1.5, 1.5, 1)]).to_csv("new.csv", index=False)
    recipe = json.loads(json.dumps(load("old.csv").notes.recipe["fixes"]))
    assert read_fixes_as("old.csv", recipe).to_frame().to_dict("list") == FLOWS
    new = read_fixes_as(["new.csv"], recipe)
    assert (new.sensors, new.values.tolist()) == (tuple(FLOWS), [[1, 0, 0, 0]])
    new.to_frame().to_csv("flows.csv")
    assert (is_fixes("new.csv"), is_fixes("flows.csv"), is_fixes("absent.csv")) == (True, False, False)


@pytest.mark.parametrize(
    "written",
    [
        lambda times: times.dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
        lambda times: times.dt.strftime("%d.%m.%Y %H:%M:%S.%f"),
        lambda times: (times - pd.Timestamp(0)) // pd.Timedelta(milliseconds=1),
    ],
)
def test_times_keep_their_fractions(written):
    table = fixes_table([(1, tenth / 600, 0.5, 0.5, 1) for tenth in range(3000)])
    table.assign(time=written(table["time"])).to_csv("fixes.csv", index=False)
    second = read_fixes([Path("fixes.csv")], Options(), Notes()).second
    np.testing.assert_allclose(second - pd.Timestamp("2024-01-08 08:00").timestamp(), np.arange(3000) / 10, atol=2e-3)


def test_an_impossible_date_is_one_unreadable_fix():
    Path("fixes.csv").write_text(fixes_table(TRACKS).to_csv(index=False) + "1.0,0000-00-00 00:00:00,0,0,0\n")
    with pytest.warns(TrafficWarning, match="1 unreadable"):
        assert load("fixes.csv").to_frame().to_dict("list") == FLOWS


def test_score_reads_fixes_as_the_model_did(cli):
    rng = np.random.default_rng(0)
    ways = [(cab, minute, *rng.uniform(0, 2, 2), 1) for cab in range(2) for minute in range(0, 15 * 1440, 10)]
    fixes_table(ways).to_csv("fixes.csv", index=False)
    cli("train", "--model", "historical_average", "--data", "Trajectories", "--data.path", "fixes.csv", "--out", "run")
    cli("score", "run/model.ckpt", "fixes.csv", "--out", "scored")
    pd.testing.assert_frame_equal(pd.read_parquet("scored/scores.parquet"), pd.read_parquet("run/scores.parquet"))
