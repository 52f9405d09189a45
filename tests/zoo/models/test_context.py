from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zoo
from datamodules import NYC, AnoLT, Dodgers, TrafficData
from datamodules.errors import InputError
from tests.support import fit, table, traffic
from zoo.evaluation.metrics import evaluate
from zoo.evaluation.protocols import found_in_top


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(
    ("sensors", "days", "step", "quantity"),
    [
        (20, 28, "15min", "flow"),
        (10, 4, "5min", "flow"),
        (10, 14, "5min", "speed"),
        (1, 730, "1h", "flow"),
        (10, 200, "1D", "flow"),
    ],
)
def test_calm_traffic_is_left_alone(sensors, days, step, quantity, causal):
    data = traffic(sensors, days, step, quantity=quantity, incidents_per_day=0, seed=5)
    assert fit("context", data, causal=causal).detect(data).flags.mean(axis=None) < 0.005


def test_incidents_are_found_at_sensors_of_any_size_despite_drift():
    data = traffic(12, 200, incidents_per_day=0.5)
    drifting = replace(
        data, values=data.values * np.linspace(0.6, 1.6, len(data.times))[:, None] * np.logspace(-3, 3, 12)
    )
    ours, fixed = (evaluate(fit(name, drifting).detect(drifting)) for name in ("context", "profile"))
    assert ours["average_precision"] > max(0.75, fixed["average_precision"] + 0.1)


def test_what_one_place_does_ranks_above_what_all_do():
    data = traffic(24, 56, incidents_per_day=0, gaps=0)
    values = data.values * np.random.default_rng(0).lognormal(0, 0.06, (56, 1)).repeat(24, axis=0)
    values[1040:1044] *= 0.5
    values[1088:1091, 5] *= 0.5
    data = replace(data, values=values, graph=None, coordinates=None)
    found = fit("context", data).detect(data)
    assert found.scores.iloc[1089, 5] > 1.3 * found.scores.iloc[1041].median()
    assert found.events["kind"][:2].tolist() == ["network-wide", "drop"]
    assert found.events["sensor_count"][0] == 24


def test_a_public_holiday_is_expected_to_be_like_a_sunday():
    frame = traffic(6, 56, incidents_per_day=0).to_frame()
    frame.loc["2024-02-19"] = frame.loc["2024-02-18"].to_numpy()  # Washington's Birthday
    plain = TrafficData.from_frame(frame)
    without, american = (
        fit("context", data).detect(data).flags.loc["2024-02-19"].mean(axis=None)
        for data in (plain, replace(plain, country="US"))
    )
    assert american < 0.03 < 0.3 < without


def counts(weeks, sensors=3, noise=0.0):
    """Hourly Poisson counts with a daily rhythm, whose rate also varies from hour to hour by `noise`."""
    random = np.random.default_rng(0)
    rate = 220 - 180 * np.cos(np.arange(168 * weeks) * np.pi / 12)[:, None]
    return random.poisson(rate * random.lognormal(0, noise, (len(rate), sensors))).astype(float)


def detect(values, **arguments):
    """Without cleaning, which the model must not need."""
    data = table(values)
    return fit("context", data, clean=False, **arguments).detect(data)


def test_scores_do_not_depend_on_the_threshold_and_shared_days_keep_theirs():
    values = counts(8, 24)
    values[1040:1050] *= 0.6
    values[1208:1218] *= 0.2
    model = fit("context", table(values))
    found = model.detect(table(values))
    model.crossing -= 1
    assert model.detect(table(values)).scores.equals(found.scores)
    mild, severe = (found.scores.iloc[first : first + 10].median(axis=None) for first in (1040, 1208))
    assert mild > 4 and severe > 2 * mild


@pytest.mark.parametrize("sensors", [1, 12])
def test_a_heavy_tail_raises_the_threshold(sensors):
    random = np.random.default_rng(0)
    waves = random.standard_t(2, (1400, sensors)).repeat(2, axis=0)
    found = detect(1000 + 10 * waves + random.normal(0, 2, waves.shape))
    assert 0.02 < found.flags.mean(axis=None) < 0.03


def test_a_time_that_often_jams_gets_a_wider_spread():
    random = np.random.default_rng(0)
    speeds = random.normal(65, 1, (140, 24))
    speeds[:, 7:10] -= random.uniform(0, 20, (140, 1))
    speeds[100, 7:10], speeds[100, 13:16] = 45, 55
    scores = detect(speeds.reshape(-1, 1)).scores.to_numpy().reshape(140, 24)
    assert scores[100, 8] < 0.5 * scores[100, 14]


@pytest.mark.parametrize("causal", [False, True])
def test_a_week_at_a_tenth_is_flagged_on_a_noisy_road(causal):
    values = counts(4, 2, noise=0.35)
    values[240:408] = (values[240:408] / 10).round()
    flags = detect(values, causal=causal).flags.to_numpy()
    assert flags[240:408].mean() > (0.4 if causal else 0.6)
    assert np.delete(flags, np.s_[240:408], axis=0).mean() < 0.01


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("weeks", [2, 4])
def test_a_lasting_change_flags_nothing_else(weeks, causal):
    values, first, end = counts(16), 8 * 168, (8 + weeks) * 168
    values[first:end, 0] //= 2
    flags = detect(values, causal=causal).flags.to_numpy().copy()
    assert flags[first : first + 168, 0].mean() > 0.5 or (weeks == 4 and not causal)  # which is the new usual
    flags[first : end + 48 * causal, 0] = False  # the causal form takes two days to see that it is over
    assert flags.sum() <= 2


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("step", ["1h", "5min"])
@pytest.mark.parametrize("wrong", [1e39, -1e300, 4294967295])
def test_an_impossible_reading_scores_high_and_is_otherwise_as_if_missing(wrong, step, causal):
    data = traffic(8, 21, step, incidents_per_day=0, gaps=0)
    scores = []
    for value in (wrong, np.nan):
        values = data.values.copy()
        values[300, 2] = value
        changed = replace(data, values=values)
        scores.append(fit("context", changed, causal=causal, clean=False).detect(changed).scores.to_numpy().copy())
    assert 100 < scores[0][300, 2] < np.inf
    scores[0][300, 2] = np.nan
    np.testing.assert_allclose(*scores, atol=0.2)


def test_an_overflow_in_the_history_hides_no_later_drop():
    values = counts(5)
    values[300, 0] = 4294967295
    values[730:734, 0] //= 4
    data = table(values)
    flags = fit("context", data.during(slice(672)), clean=False).detect(data.during(slice(672, None))).flags
    assert flags.iloc[58:62, 0].all() and flags.sum(axis=None) <= 5


@pytest.mark.parametrize("rate", [0.003, 0.05, 0.5])
def test_a_quiet_road_is_left_alone(rate):
    assert detect(np.random.default_rng(0).poisson(rate, (2000, 3))).flags.mean(axis=None) < 0.005


@pytest.mark.parametrize(("causal", "released"), [(False, [4.0, 0.75801, 5.67129]), (True, [4.0, 0.69936, 7.60419])])
def test_revision_1_scores_as_the_first_release_did(causal, released, tmp_path):
    values = counts(9, 8) * np.linspace(1, 1.5, 9 * 168)[:, None]
    values[1400:1404, :3] /= 2
    data = table(values)
    fit("context", data.during(slice(1200)), causal=causal, revision=1, clean=False).save(tmp_path / "model.ckpt")
    found = zoo.load(tmp_path / "model.ckpt").detect(data)
    figures = [found.threshold, found.scores.mean(axis=None), found.scores.max(axis=None)]
    assert figures == pytest.approx(released, rel=1e-4)


def test_an_unknown_revision_is_refused():
    with pytest.raises(InputError, match="1 or 2"):
        zoo.create("context", revision=3)


def test_periodic_knn_is_the_distance_to_the_third_nearest():
    values = np.tile([[10.0]], (5 * 7, 1))
    values[::7, 0] = [10, 11, 15, 30, 14]
    data = table(values, step="1D")
    scores = fit("periodic_knn", data.during(slice(28))).detect(data).scores.iloc[::7, 0]
    assert scores.tolist() == [20, 19, 15, 20, 4]


def test_events_are_found_in_the_top_cells():
    data = table(np.random.default_rng(0).permutation(100_000).reshape(-1, 2))
    row, column = np.argwhere(data.values == 99_800)[0]  # among the top 0.2%
    events = pd.DataFrame({"start": [data.times[row]], "end": [data.times[row]], "sensors": [[str(column)]]})
    assert list(found_in_top(data.values, data, events).values()) == [5, 0, 0, 0, 1, 1, 1, 1, 1]


def test_periodic_knn_reproduces_anolts_published_figure(real):
    datamodule = AnoLT(path=str(real("anolt")))
    figures = evaluate(fit("periodic_knn", datamodule).detect(datamodule.split.data), datamodule.split)
    assert [round(figures[name], 3) for name in ("oracle_f1", "mean_roc_auc", "average_precision")] == [
        0.677,
        0.976,
        0.682,
    ]


def test_the_other_labelled_sets_load(real):
    assert len(NYC(path=str(real("nyc-2018"))).split.listed_events) == 20
    dodgers = Dodgers(path=str(real("dodgers"))).split.data
    assert np.nanmean(dodgers.values[dodgers.labels]) > np.nanmean(dodgers.values) + 3
