import numpy as np
import pandas as pd
import pytest
import yaml

from datamodules import InputError, Simulated
from datamodules.simulate.plan import CAUSES
from datamodules.simulate.traffic import simulate_traffic, simulate_with_truth
from tests.support import ROOT

KINDS = {"lasting change", "network-wide", "incident", "holiday", "clock error", "outage", "sensor fault"}


def one(cause, quantity="flow", step="1h", gaps=0.0):
    """The readings with one cause planted, those without, and its row of the truth."""
    data, truth = simulate_with_truth(12, 56, step, quantity, 0, gaps, plant=[cause])
    return data.to_frame(), simulate_traffic(12, 56, step, quantity, 0, gaps).to_frame(), truth.iloc[0]


def within(frame, row):
    return frame.loc[row.start : row.end, row.sensors]


@pytest.mark.parametrize(("quantity", "total", "labelled"), [("flow", 674148.0, 69), ("speed", 86180.7, 69)])
def test_without_planting_the_data_is_as_released(quantity, total, labelled):
    data, truth = simulate_with_truth(9, 7, "1h", quantity, seed=2)
    assert np.nansum(data.values) == pytest.approx(total, abs=0.01)
    assert (data.labels.sum(), data.country) == (labelled, None)
    assert list(truth["kind"]) == ["incident"] * 7


@pytest.mark.parametrize(
    ("quantity", "step", "absent"),
    [
        ("flow", "1h", set()),
        ("flow", "7min", set()),
        ("speed", "15min", {"diversion"}),
        ("flow", "1D", {"clock error"}),
    ],
)
def test_all_plants_every_cause_that_can_be_seen_and_labels_it(quantity, step, absent):
    data, truth = simulate_with_truth(24, 112, step, quantity, 0, plant="all")
    assert list(truth) == ["kind", "cause", "start", "end", "sensors", "change"]
    assert set(truth["cause"]) == set(CAUSES) - absent
    assert set(truth["kind"]) == KINDS - absent
    labels, listed = data.frame_of(data.labels), data.frame_of(np.zeros_like(data.labels))
    for row in truth.itertuples():
        assert within(labels, row)[row.sensors[0]].all()
        listed.loc[row.start : row.end, row.sensors] = True
    assert not (labels & ~listed).any(axis=None)


@pytest.mark.parametrize("seed", range(5))
def test_planted_things_keep_clear_of_each_other(seed):
    data, truth = simulate_with_truth(24, 112, "1h", seed=seed, plant="all")
    wide = truth["sensors"].map(len) == 24
    count = data.frame_of(np.zeros(data.values.shape))
    for row in truth[~wide].itertuples():
        count.loc[row.start : row.end, row.sensors] += 1
    assert count.max(axis=None) == 1
    ending = truth[~wide & (truth["kind"] == "lasting change")]
    moments = pd.concat([ending["start"], ending["end"], truth["start"][truth["kind"] == "incident"]])
    for row in truth[wide].itertuples():
        others = pd.concat([moments, truth["start"][wide].drop(row.Index)])
        assert not others.between(row.start - pd.Timedelta("23h"), row.end + pd.Timedelta("23h")).any()


@pytest.mark.parametrize("quantity", ["flow", "speed"])
@pytest.mark.parametrize("cause", ["roadworks", "corridor works", "new layout", "restrictions", "storm", "holiday"])
def test_the_truth_gives_the_size_of_a_change(cause, quantity):
    planted, calm, row = one(cause, quantity)
    measured = within(planted, row).sum(axis=None) / within(calm, row).sum(axis=None) - 1
    assert measured == pytest.approx(row.change, abs=0.01)
    assert (row.end == planted.index[-1]) == (cause == "new layout")


def test_a_diversion_is_a_drop_beside_a_rise():
    planted, calm, row = one("diversion")
    closed, detour = within(planted, row).sum() / within(calm, row).sum()
    assert closed < 0.55 < 1.35 < detour
    first, second = planted.columns.get_indexer(row.sensors)
    assert simulate_traffic(12, 1).graph.hops_from(first)[second] == 1


def test_holidays_are_the_countrys_and_look_like_sundays():
    planted, _, row = one("holiday")
    day = planted.mean(axis=1)
    assert row.start == pd.Timestamp("2024-01-15")
    np.testing.assert_allclose(day["2024-01-15"], day["2024-01-14"], rtol=0.2)
    assert simulate_traffic(4, 14, plant=["holiday"]).country == "US"
    german = Simulated(4, 91, "1h", incidents_per_day=0, plant=["holiday"], country="DE-NW")
    assert list(german.truth()["start"].astype(str)) == ["2024-03-29", "2024-04-01"]
    assert german.load().country == "DE-NW"


def test_a_clock_error_shifts_a_whole_day_by_eight_hours_or_more():
    planted, calm, row = one("clock error")
    shifts = [n for n in range(24) if np.array_equal(within(planted, row), np.roll(within(calm, row), n, axis=0))]
    assert len(shifts) == 1
    assert 8 <= shifts[0] <= 16


@pytest.mark.parametrize("quantity", ["flow", "speed"])
def test_faults_and_outages_read_as_they_are_named(quantity):
    def readings(cause, **more):
        planted, _, row = one(cause, quantity, **more)
        return within(planted, row).to_numpy()

    assert (readings("dead") == 0).all()
    assert np.ptp(readings("stuck")) == 0 < readings("stuck").min()
    assert readings("impossible value", gaps=0.9).item() >= 9999
    assert np.isnan(readings("sensor outage")).all()
    assert np.isnan(readings("feed outage")).all(axis=0).sum() == 12
    planted, _, row = one("replaying", quantity)
    assert within(planted, row).equals(within(planted.shift(7 * 24), row))


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"days": 28, "plant": "all"}, "28 days of 30 sensors leave no room"),
        ({"sensors": 3, "days": 112, "plant": "all"}, "raise `days` or `sensors`"),
        ({"days": 5, "plant": ["holiday"]}, "no room to plant 'holiday'"),
        ({"plant": ["flood"]}, "a list of holiday, lasting change"),
        ({"step": "1D", "plant": ["clock error"]}, "cannot be planted"),
        ({"quantity": "speed", "plant": ["diversion"]}, "cannot be planted in speeds"),
    ],
)
def test_what_cannot_be_planted_is_refused(arguments, said):
    with pytest.raises(InputError, match=said):
        simulate_traffic(**arguments)


def test_fitting_leaves_out_what_has_no_room():
    assert set(simulate_with_truth(6, 14, "1h", plant="fitting")[1]["kind"]) == {"holiday", "incident"}


def test_the_datamodules_truth_follows_its_cropping():
    module = Simulated(24, 112, "1h", plant="all", since="2024-03-01", keep=6)
    truth, data = module.truth(), module.split.data
    assert truth["start"].min() >= data.times[0]
    assert set(truth["sensors"].explode()) == set(data.sensors)


def test_the_demo_has_every_cause():
    arguments = yaml.safe_load((ROOT / "configs/demo.yaml").read_text())["data"]["init_args"]
    for seed in (0, 1, 42):
        assert set(Simulated(**arguments, seed=seed).truth()["cause"]) == set(CAUSES)
