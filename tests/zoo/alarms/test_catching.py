from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zoo
from datamodules import TrafficData
from datamodules.base import InMemory
from datamodules.graphs import Graph
from tests.support import fit, table, traffic
from zoo.alarms.catching import Alarms

MINUTE = pd.Timedelta(minutes=1)


def road(data, *incidents, ways="one"):
    """Traffic runs from place 0 onwards. An incident is its place, and the minutes at which it starts and ends."""
    sites, edges = data.sites, np.arange(len(data.sites) - 1) + np.array([[0], [1]])
    graph = Graph.from_edges(edges if ways == "one" else np.hstack([edges, edges[::-1]]), len(sites))
    log = pd.DataFrame(
        [(sites.ids[place], *(data.times[0] + each * MINUTE for each in span)) for place, *span in incidents],
        columns=["sensor", "start", "end"],
    )
    return replace(data, graph=sites.over_columns(graph) if ways else None).with_incidents(log)


def by_hand(ways):
    scores = np.zeros((288, 5))
    scores[[21, 22, 27], 2] = 9  # one alarm, upstream of the first crash and 3 minutes after it
    scores[[30, 200], 1] = 8, 5  # two places upstream while it lasts; then for no reason
    scores[20, 4] = 7  # beyond it
    scores[117, 0] = 6  # 15 minutes before the second
    scores[247, 4] = 4  # 35 minutes after the third: too late, though not false
    return Alarms.of(scores, road(table(scores, "5min"), (3, 102, 130), (0, 600, 610), (4, 1200, 1210), ways=ways))


def test_a_case_by_hand():
    alarms = by_hand("one")
    assert (alarms.place_days, alarms.reach) == (5, "upstream")
    assert [alarms.false_alarms(cut) for cut in (7, 6, 5, 4, 0)] == [0, 0.2, 0.2, 0.4, 0.4]
    assert alarms.thresholds(np.array([0, 0.19, 0.2, 0.39, 0.4])).tolist() == [7, 7, 5, 5, 0]
    np.testing.assert_array_equal(alarms.minutes(7), [3, np.nan, np.nan])
    np.testing.assert_array_equal(alarms.minutes(0), [3, -15, np.nan])


@pytest.mark.parametrize(("ways", "reach", "first", "false"), [("two", "neighbours", -2, 2), ("", "place", np.nan, 4)])
def test_without_a_direction(ways, reach, first, false):
    alarms = by_hand(ways)
    assert (alarms.reach, alarms.false_alarms(0)) == (reach, false / 5)
    np.testing.assert_array_equal(alarms.minutes(0), [first, -15, np.nan])


def literally(scores, data, first_tested, threshold):
    """The false alarms, and each tested incident's minutes to detect."""
    now, step = ((data.times - data.times[0]) / MINUTE).tolist(), data.step / MINUTE
    log = [
        (int(row.sensor), (row.start - data.times[0]) / MINUTE, (row.end - data.times[0]) / MINUTE)
        for row in data.incidents.itertuples()
    ]
    flags = {(now[row], int(data.places[column])) for row, column in zip(*np.nonzero(scores > threshold), strict=True)}
    alarms = [(t, p) for t, p in flags if not any(q == p and 0 < t - u <= max(30, step) for u, q in flags)]

    def during(t, start, end):
        return (start - 15 <= t or start < t + step) and t <= end + 30

    false = sum(
        t >= now[first_tested] and not any(q - p in (0, 1, 2) and during(t, start, end) for q, start, end in log)
        for t, p in alarms
    )
    return false, [
        min((t - start for t, p in alarms if q - p in (0, 1) and during(t, start, start)), default=np.nan)
        for q, start, _ in log
        if start >= now[first_tested] and any(during(t, start, start) for t in now)
    ]


@pytest.mark.parametrize("seed", range(24))
def test_it_agrees_with_the_protocol_read_literally(seed):
    random, step = np.random.default_rng(seed), (1, 5, 15, 60)[seed % 4]
    rows = np.delete(np.arange(90), np.r_[random.integers(3, 90, 8), 50:62])
    times = pd.date_range("2024-10-27", periods=90, freq=step * MINUTE, tz="Europe/Berlin")[rows]  # clocks go back
    scores = np.where(random.random((len(rows), 7)) < 0.1, np.nan, random.exponential(3, (len(rows), 7)).round())
    data = TrafficData(scores, times, tuple("abcdefg"), step * MINUTE, places=tuple("0122343"))
    starts = random.integers(0, 85 * step, 6)
    data = road(data, *zip(random.integers(0, 5, 6), starts, starts + random.integers(0, 40, 6), strict=True))
    alarms = Alarms.of(scores, data, np.arange(len(rows))[:, None] >= 20)

    levels, rates = np.unique(scores[~np.isnan(scores)])[::-1], []
    for level in levels:
        false, minutes = literally(scores, data, 20, level)
        rates.append(false / alarms.place_days)
        assert alarms.false_alarms(level) == rates[-1]
        np.testing.assert_array_equal(alarms.minutes(level), minutes)
    for budget in {0, *rates} - {max(rates)}:
        assert alarms.threshold(budget) == levels[next(n for n, rate in enumerate(rates) if rate > budget) - 1]
    assert alarms.false_alarms(alarms.threshold(1e9)) == max(rates)


def test_neither_an_alarm_that_is_always_on_nor_random_scores_do_well():
    random = np.random.default_rng(0)
    noise, starts = random.random((288 * 30, 20)), random.integers(60, 1440 * 29, 200)
    data = road(table(noise, "5min"), *zip(random.integers(0, 20, 200), starts, starts + 30, strict=True))

    def caught(scores):
        alarms = Alarms.of(scores, data)
        return np.isfinite(alarms.minutes(alarms.threshold(0.5))).mean()

    assert np.isnan(Alarms.of(noise, data).minutes(-1)).all()
    assert caught(np.ones_like(noise)) == 0
    assert caught(noise) < 0.07
    assert caught(noise + data.labels) > 0.95


def test_a_budget_as_the_threshold_takes_the_log_learnt_from_and_nothing_of_the_test_part():
    data = traffic(6, 20, "15min", incidents_per_day=0)
    data = replace(data, times=data.times.tz_localize("Asia/Taipei"), graph=None, labels=None)
    rows, values = np.arange(100, 1900, 45), data.values.copy()
    values[rows, 2] *= 0.05
    data, crashes = replace(data, values=values), [(2, 15 * row, 15 * row + 10) for row in rows]

    def learnt(data):
        module = InMemory(data, val=0, test=0.5)
        model, known = fit("profile", module, threshold="0.25/day"), module.split.known
        alarms = Alarms.of(model.detect(known).scores.to_numpy(), known)
        assert 0.2 < alarms.false_alarms(model.cutoff) <= 0.25
        return model

    model = learnt(road(data, *crashes))
    assert model.cutoff < learnt(data).cutoff
    values = np.where(np.arange(len(values))[:, None] < 960, values, 1)
    assert model.cutoff == learnt(road(replace(data, values=values), *crashes[:20])).cutoff
    model.save("model.ckpt")
    assert zoo.load("model.ckpt").cutoff == model.cutoff
