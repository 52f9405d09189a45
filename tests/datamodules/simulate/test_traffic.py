import numpy as np
import pytest

from tests.support import traffic


def test_a_seed_fixes_the_data():
    np.testing.assert_array_equal(traffic(seed=1).values, traffic(seed=1).values)
    assert not np.array_equal(traffic(seed=1).values, traffic(seed=2).values, equal_nan=True)


def test_the_week_has_rush_hours_quiet_nights_and_gaps():
    data = traffic(20, 56, incidents_per_day=0, gaps=0.05)
    mean = data.to_frame().mean(axis=1).groupby([data.times.day_of_week >= 5, data.times.hour]).mean()
    assert mean[False, 8] > 2 * mean[True, 8] > 4 * mean[True, 3]
    assert 1 - data.observed.mean() == pytest.approx(0.05, abs=0.01)
    assert not data.labels.any()
    assert np.isfinite(data.graph.hops_from(0)).all()


def test_an_incident_reaches_the_neighbours_later_and_weaker():
    calm, data = (traffic(8, 1, "5min", quantity="speed", gaps=0, incidents_per_day=n) for n in (0, 1))
    np.testing.assert_array_equal(data.values != calm.values, data.labels)
    loss = (1 - data.values / calm.values).max(axis=0)
    hops = data.graph.hops_from(loss.argmax())
    np.testing.assert_array_equal(data.labels.any(axis=0), hops <= 2)
    began = data.labels.argmax(axis=0)
    assert began[hops == 0].max() < began[hops == 1].min()
    assert loss[hops == 2].max() < loss[hops == 1].min()
