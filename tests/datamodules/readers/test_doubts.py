"""Tables that have a plausible wrong reading."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zoo
from datamodules import InputError, read
from datamodules.errors import TrafficWarning
from datamodules.readers import read_again

HOURS = pd.date_range("2024-03-01", periods=72, freq="h")
DAYS = HOURS[::24].strftime("%Y-%m-%d")
RANDOM = np.random.default_rng(0)
COUNTS = RANDOM.poisson(80, 72)
STARTS = HOURS[0] + pd.to_timedelta(np.sort(RANDOM.integers(3 * 86400, size=600)), "s")
ENDS = STARTS + pd.to_timedelta(RANDOM.integers(60, 3600, 600), "s")
TRIPS = {name: RANDOM.integers(1, 5, 600) for name in ("end_station_id", "start_station_id", "passengers")}


def save(table, name="table.csv"):
    Path(name).write_text(table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False))
    return name


def by_day(headings):
    return pd.DataFrame(COUNTS.reshape(3, 24), pd.Index(DAYS, name="Date"), headings).reset_index()


def said(data):
    return " ".join(data.notes.remarks)


@pytest.mark.parametrize(("end", "start"), [("ended_at", "started_at"), ("dropoff", "pickup"), ("Ankunft", "Abfahrt")])
def test_trips_are_counted_and_added_up_by_their_start(end, start):
    file = save({end: ENDS, start: STARTS, **TRIPS})
    for options in ({"aggregate": "count"}, {"aggregate": "sum", "value": "passengers"}):
        columns = read(file, resample="1h", **options).notes.columns
        assert (columns["time"], columns["sensor"]) == ([start], ["start_station_id"])


def test_an_update_stamp_yields_to_the_period_but_not_to_a_date_of_opening():
    updated = HOURS.repeat(2) + pd.to_timedelta(RANDOM.integers(3600, 3900, 144), "s")
    table = {"Site": ["A", "B"] * 72, "Last updated": updated, "Vol": RANDOM.poisson(80, 144)}
    assert list(read(save(table | {"Period": HOURS.repeat(2)})).times) == list(HOURS)
    opened = {"Start date": ["2020-01-05", "2021-06-20"] * 72}
    assert read(save(opened | table)).notes.columns["time"] == ["Last updated"]


def test_a_date_goes_with_the_time_of_the_start():
    clocks = {"End time": HOURS.shift(1).strftime("%H:%M"), "Start time": HOURS.strftime("%H:%M")}
    assert read(save({"Date": DAYS.repeat(24), **clocks, "Vol": COUNTS})).values[:, 0].tolist() == COUNTS.tolist()


def test_an_unnamed_series_is_the_models_one_sensor():
    table = by_day([f"{hour}:00" for hour in range(24)])
    model = zoo.fit(zoo.create("profile"), read(save(table, "march.csv")))
    later = save(table[:1].assign(Date="2024-03-08"), "next.csv")
    for data in (model.read(later), read(later)):
        assert model.detect(data).scores["march"].notna().all()


def test_one_class_of_vehicles_is_not_read_silently():
    numbers = {name: RANDOM.poisson(50, 144) for name in ("Cars", "Trucks", "Bicycle count")}
    with pytest.warns(TrafficWarning, match="without 'Cars', 'Trucks'; `value`"):
        read(save({"Time": HOURS.repeat(2), "Site": ["A", "B"] * 72, **numbers}))


@pytest.mark.parametrize(
    "table",
    [
        {"Date": DAYS.repeat(24), "Hour": HOURS.hour + 1, "Vol": COUNTS},
        by_day([f"{hour}:00" for hour in range(1, 25)]),
        by_day([f"H{hour:02d}" for hour in range(1, 25)]),
    ],
)
def test_hours_from_1_to_24_add_up_to_their_day(table):
    data = read(save(table), resample="1D", aggregate="sum")
    np.testing.assert_allclose(data.values[:, 0], COUNTS.reshape(3, 24).sum(axis=1))


def test_a_sliver_at_the_edge_is_not_scaled_up():
    with pytest.warns(TrafficWarning, match="under a quarter"):
        data = read(save({"time": HOURS[:49], "flow": COUNTS[:49]}), resample="1D", aggregate="sum")
    assert data.values.sum() == pytest.approx(COUNTS[:48].sum())
    with pytest.raises(InputError, match="shorter `resample`"):
        read(save({"time": HOURS[:2], "flow": COUNTS[:2]}), resample="1D", aggregate="sum")


@pytest.mark.parametrize("first", [1998, 2008, 2010, 2018])
def test_financial_years_are_years(first):
    years = range(first, first + 4)
    data = read(save({"Year": [f"{year}-{(year + 1) % 100:02d}" for year in years], "AADT": COUNTS[:4]}))
    assert list(data.times) == [pd.Timestamp(year, 1, 1) for year in years]
    assert read_again(save("Year,AADT\n2011-12,90\n"), {}, data.notes.recipe).times[0] == pd.Timestamp("2011")
    assert list(read(save("Month,AADT\n2008-09,90\n2008-10,80\n")).times.month) == [9, 10]


def test_columns_past_midnight_are_on_the_next_day():
    data = read(save(by_day([f"{hour % 24:02d}:00-{(hour + 1) % 24:02d}:00" for hour in range(4, 28)])))
    assert (list(data.times), data.values[:, 0].tolist()) == (list(HOURS.shift(4)), COUNTS.tolist())
    assert "past midnight" in said(data)
    assert read(save(by_day(sorted(f"{hour}:00" for hour in range(24))))).times[-1] == HOURS[-1]


def test_trips_that_share_a_stamp_are_added_up_by_total():
    file = save({"time": STARTS.floor("h"), "station": TRIPS["start_station_id"], "passengers": TRIPS["passengers"]})
    with pytest.warns(TrafficWarning, match="`aggregate` total"):
        read(file, resample="1D", aggregate="sum", value="passengers")
    data = read(file, resample="1D", aggregate="total", value="passengers")
    assert (data.values.shape, data.values.sum()) == ((3, 4), TRIPS["passengers"].sum())
    assert read_again(file, {}, data.notes.recipe).values.tolist() == data.values.tolist()
