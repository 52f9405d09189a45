from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from datamodules import NYC, AnoLT, Dodgers, TrafficData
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
