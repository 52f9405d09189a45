import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from datamodules import Graph, TrafficData
from tests.support import table
from zoo.alarms.events import find_events
from zoo.alarms.groups import group_readings

ROAD = Graph.from_edges(np.array([[0, 1], [1, 2]]), 4)  # sensor 3 stands alone


def events_of(data, scores):
    return find_events(data, scores > 4, scores, np.full_like(scores, 50), threshold=4)


def test_an_event_follows_the_road_and_is_described():
    scores = np.zeros((10, 4))
    scores[[2, 3, 3, 4], [0, 0, 1, 2]] = [5, 6, 20, 7]
    scores[3, 3] = 9
    data = table(np.arange(40).reshape(10, 4), graph=ROAD)
    first, second = events_of(data, scores).to_dict("records")
    assert first == {
        "event": 1,
        "kind": "drop",
        "fault": False,
        "start": data.times[2],
        "end": data.times[4],
        "sensors": ["1", "0", "2"],
        "sensor_count": 3,
        "readings": 4,
        "peak_time": data.times[3],
        "peak_sensor": "1",
        "peak_score": 20,
        "observed": 13,
        "expected": 50,
        "severity": 38,
    }
    assert second["sensors"] == ["3"]


def test_an_event_lasts_until_the_sensor_calms_down():
    scores = np.array([[5, 3, 3, 3, 5, 0, 0, 5.0]]).T
    assert events_of(table(scores), scores)["readings"].tolist() == [2, 1]


def test_an_event_does_not_cross_a_night_without_service():
    times = pd.to_datetime(["2024-01-01 22:00", "2024-01-01 23:00", "2024-01-02 06:00", "2024-01-02 07:00"])
    data = TrafficData.from_frame(pd.DataFrame(np.ones((4, 4)), times), graph=ROAD)
    assert len(events_of(data, np.full((4, 4), 9.0))) == 4


def test_no_flags_give_an_empty_table_with_the_same_columns():
    data = table(np.ones((5, 4)), graph=ROAD)
    none, some = events_of(data, np.zeros((5, 4))), events_of(data, np.full((5, 4), 9.0))
    assert none.empty
    assert list(none) == list(some)


@given(st.integers(0, 1000))
def test_groups_match_a_comparison_of_all_pairs(seed):
    marked = np.random.default_rng(seed).random((15, 4)) < 0.3
    rows, columns, group, _ = group_readings(table(np.ones((15, 4)), graph=ROAD), marked)
    apart, neighbours = np.abs(rows[:, None] - rows), ROAD.undirected().adjacency().toarray() > 0
    joined = np.where(columns[:, None] == columns, apart <= 2, neighbours[np.ix_(columns, columns)] & (apart <= 1))
    plain = connected_components(joined)[1]
    np.testing.assert_array_equal(group[:, None] == group, plain[:, None] == plain)
