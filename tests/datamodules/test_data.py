import numpy as np
import pandas as pd
import pytest

from datamodules import InputError, TrafficData
from datamodules.split import Split
from tests.support import table, traffic


def test_a_frame_comes_back_sorted_with_infinities_missing():
    times = pd.date_range("2024-01-01", periods=4, freq="5min")
    frame = pd.DataFrame({"007": [0.1, np.inf, 0, 4], 12: [1, 2, None, 4]}, times)
    data = TrafficData.from_frame(frame.iloc[::-1])
    assert data.sensors == ("007", "12")
    assert data.step == pd.Timedelta("5min")
    np.testing.assert_array_equal(data.to_frame(), [[0.1, 1], [np.nan, 2], [0, np.nan], [4, 4]])
    assert data.observed.sum() == 6


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (
            pd.to_datetime(["2024-01-05 23:00", "2024-01-05 23:30", "2024-01-08 06:00", "2024-01-08 06:30"]),
            "30min",
        ),
        (pd.date_range("2024-03-25", periods=12, freq="D", tz="Europe/Berlin"), "1D"),
        (pd.date_range("2024-10-27", periods=12, freq="h", tz="Europe/Berlin"), "1h"),
        (pd.Timestamp("2024-01-01") + pd.to_timedelta([0, 7, 10, 25, 27], "h"), "1h"),
    ],
)
def test_the_step_survives_breaks_and_clock_changes(times, step):
    assert TrafficData.from_frame(pd.DataFrame({"a": 1.0}, times)).step == pd.Timedelta(step)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.reset_index(drop=True), "time stamps as its index"),
        (lambda frame: frame.iloc[[0, 0, 1]], "several rows"),
        (lambda frame: frame.iloc[:, [0, 0]], "repeated"),
        (lambda frame: frame.assign(note="fine"), "only numbers"),
        (lambda frame: frame.iloc[:0], "no readings"),
        (
            lambda frame: frame.rename({frame.index[9]: frame.index[9] + pd.Timedelta("7min")}),
            "off that grid",
        ),
    ],
)
def test_a_bad_frame_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        TrafficData.from_frame(change(traffic(days=2).to_frame()))


def test_selecting_sensors_takes_their_edges_positions_and_labels():
    data = traffic()
    part = data.select(["S3", "S2", "S7"])
    assert sorted(part.graph.edge_index.T.tolist()) == [[0, 1], [1, 0]]
    np.testing.assert_array_equal(part.coordinates, data.coordinates[[3, 2, 7]])
    np.testing.assert_array_equal(part.labels, data.labels[:, [3, 2, 7]])


def test_a_split_by_time_keeps_the_test_span_from_the_model():
    split = Split.by_time(table(np.arange(100)), val=0.1, test=0.2)
    assert split.known.values.max() == 79
    assert split.validation_start == 70
    assert split.data.values[split.test].min() == 80
    with pytest.raises(InputError, match="leave some data"):
        Split.by_time(split.data, val=0.5, test=0.5)
