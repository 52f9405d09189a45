import numpy as np
import pandas as pd
import pytest

from datamodules import ATD, InputError, read
from datamodules.slices import label_slices
from tests import public_files
from tests.support import table, traffic


@pytest.mark.parametrize("rule", ["organisers", "paper"])
def test_labels_match_a_plain_loop(rule):
    data = traffic(2, 210, incidents_per_day=0.3)

    def detrend(series):
        days = (series.index - series.index[0]) / pd.Timedelta(days=1)
        return series - np.polyval(np.polyfit(days, series, 1), days)

    expected = pd.DataFrame(False, data.times, data.sensors)
    for sensor, series in data.to_frame().items():
        series = detrend(series.dropna()) if rule == "organisers" else series.dropna()
        for _, part in series.groupby([series.index.day_of_week, series.index.hour]):
            part = detrend(part) if rule == "paper" else part
            far = (part - part.mean()).abs() >= 3 * part.std(ddof=int(rule == "organisers"))
            expected.loc[part.index[far], sensor] = True
    assert expected.to_numpy().sum() > 20
    np.testing.assert_array_equal(label_slices(data, rule), expected)
    assert not label_slices(table(np.full(5000, 0.1)), rule).any()


def test_a_complete_table_is_downsampled_and_split_by_sensor(tmp_path):
    split = ATD(path=str(public_files.atd(tmp_path)), rates=[0.05, 0.5]).split
    np.testing.assert_allclose(split.data.observed.mean(axis=0), split.rates, rtol=0.25)
    assert sorted(split.rates[split.test]) == [0.05, 0.05, 0.5, 0.5]
    assert set(split.complete.sensors) == set(np.array(split.data.sensors)[~split.test])
    assert split.complete.observed.mean() > 0.95
    assert split.data.labels[:, split.test].any()
    assert not split.known.labels[:, split.test].any()


def test_the_organisers_file_keeps_its_own_sample_and_labels(tmp_path):
    data = traffic(4, 30, gaps=0)
    rows = public_files.challenge(tmp_path / "city.parquet", data, [0.1, 0.2])
    split = ATD(path="city.parquet").split
    assert split.data.sensors == ("100", "101", "102", "103")
    np.testing.assert_array_equal(split.data.observed.ravel(), rows["Observed"])
    np.testing.assert_array_equal(split.data.labels, data.labels)
    np.testing.assert_array_equal(split.rates, [0.1, 0.2, 0.1, 0.2])
    np.testing.assert_array_equal(read("city.parquet").values, split.data.values)


@pytest.fixture
def junctions():
    """Eight junctions, of two to five arms."""
    names = [f"arm{arm}_J{junction}" for junction in range(8) for arm in range(2 + junction % 4)]
    traffic(len(names), 14).to_frame().set_axis(names, axis=1).to_parquet("arms.parquet")
    return "arms.parquet"


@pytest.mark.parametrize("pattern", [r"J\d+", r"arm\d_(.*)"])
def test_a_split_by_junction_keeps_each_one_whole(junctions, pattern):
    tested = set()
    for seed in range(4):
        split = ATD(junctions, [0.1, 0.5], test=0.4, junction=pattern, seed=seed).split
        at = np.array([sensor.split("_")[1] for sensor in split.data.sensors])
        assert not set(at[split.test]) & {sensor.split("_")[1] for sensor in split.complete.sensors}
        assert abs(split.test.sum() - 0.4 * 28) <= 2.5  # half of the largest junction
        assert abs((split.rates[split.test] == 0.1).sum() - split.test.sum() / 2) <= 0.5
        tested.add(frozenset(at[split.test]))
    assert len(tested) > 1


@pytest.mark.parametrize(
    ("pattern", "complaint"),
    [("J(", "regular expression"), ("J[0-6]", "arm0_J7"), ("x*", "finds none"), ("arm", "one junction")],
)
def test_a_pattern_that_names_no_junctions_is_refused(junctions, pattern, complaint):
    with pytest.raises(InputError, match=complaint):
        _ = ATD(junctions, junction=pattern).split


def test_only_hourly_data_will_do(tmp_path):
    traffic(step="15min").to_frame().to_parquet("fine.parquet")
    with pytest.raises(InputError, match="every hour"):
        _ = ATD(path="fine.parquet").split
