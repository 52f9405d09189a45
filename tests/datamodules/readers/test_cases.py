"""Small copies of real files that were once misread. `cases/expected.json` has the right reading of each."""

import json
from pathlib import Path

import numpy as np
import pytest

from datamodules import InputError, read
from datamodules.readers.summary import describe, summarise

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text(encoding="utf-8"))

pytestmark = pytest.mark.filterwarnings("ignore::datamodules.errors.TrafficWarning")


def read_case(name):
    flags = EXPECTED[name]["options"]
    return read(CASES / name, **{flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)})


@pytest.mark.parametrize("name", EXPECTED)
def test_the_right_table(name):
    data, want = read_case(name), EXPECTED[name]
    facts = summarise(data)
    for fact in ("sensors", "sensor_ids", "first", "last", "readings"):
        assert facts[fact] == want[fact]
    assert np.nansum(data.values) == pytest.approx(want["sum"])
    if want["step_seconds"]:
        assert facts["step_seconds"] == want["step_seconds"]
    else:
        assert dict(describe(data))["step"] == want["step_name"]


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("bad_stamp_in_first_row.csv", "left out"),
        ("status_columns_as_sensors.csv", "'501-status', '502-status' (status"),
        ("weather_columns_as_sensors.csv", "'Precipitation' (weather)"),
        ("total_column_as_sensor.csv", "'Total' is the sum of 'Quay IN', 'Quay OUT'"),
        ("cumulative_counter.csv", "running totals"),
        ("half_day_rows_hor1_hor12.csv", "half a day"),
        ("long_with_step_numbers.csv", "'t' numbers the steps"),
    ],
)
def test_what_was_decided_is_said(name, said):
    assert said in " ".join(read_case(name).notes.remarks)


@pytest.mark.parametrize("options", [{}, {"resample": "1h"}, {"value": "passengers"}])
def test_trips_are_not_averaged_unasked(options):
    with pytest.raises(InputError, match="`aggregate` to count"):
        read(CASES / "trip_records.csv", **options)


def test_a_total_row_does_not_hide_the_labels():
    data = read(CASES / "labels_total.csv")
    assert (len(data.sensors), data.labels.sum()) == (3, 8)


def test_a_no_break_space_makes_no_second_sensor():
    data = read(CASES / "long_nbsp.csv")
    assert data.sensors == ("Bridge", "Main St", "North Rd")
    assert data.observed.all()
