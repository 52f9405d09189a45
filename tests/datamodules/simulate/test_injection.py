from dataclasses import replace

import numpy as np
import pytest

from datamodules import Injection, InputError
from datamodules.graphs import to_metres
from tests.support import traffic


@pytest.fixture
def calm():
    return traffic(12, 50, quantity="speed", incidents_per_day=0, gaps=0)


@pytest.mark.parametrize("kind", ["incidents", "duration", "radius", "gradual"])
def test_exactly_the_labelled_readings_change(kind):
    data = traffic(12, 50, incidents_per_day=0, gaps=0.1)
    before = data.values.copy()
    injected = Injection(kind).apply(data, seed=0)
    assert injected.labels.any()
    np.testing.assert_array_equal(data.values, before)
    np.testing.assert_array_equal(injected.observed, data.observed)
    np.testing.assert_array_equal(injected.values < before, injected.labels)


def test_by_duration_every_sensor_goes_beyond_its_extremes(calm):
    injected = Injection("duration", duration=20, direction="mixed").apply(calm, seed=0)
    assert (injected.labels.reshape(3, 400, 12).sum(axis=1) == 20).all()
    below, above = calm.values.min(axis=0) - injected.values, injected.values - calm.values.max(axis=0)
    beyond = np.maximum(below, above)[injected.labels]
    assert 5 <= beyond.min() < beyond.max() <= 10
    assert below.max() > 0 < above.max()


def test_a_gradual_drop_builds_up_recovers_and_stays_above_zero(calm):
    injected = Injection("gradual", duration=20).apply(calm, seed=0)
    lost = (1 - injected.values / calm.values).T[injected.labels.T].reshape(-1, 20)
    assert len(lost) == 3 * 12
    assert 0.3 <= lost.max(axis=1).min() < lost.max() <= 0.7
    steps = np.diff(lost, prepend=0, append=0) / lost.max(axis=1, keepdims=True)
    assert np.abs(steps).max() < 0.25
    assert (steps[:, :4] > 0).all() and (steps[:, -4:] < 0).all()


@pytest.mark.parametrize("radius", [300, 1000, 3000])
def test_by_radius_a_disc_of_sensors_is_hit(calm, radius):
    points = to_metres(calm.coordinates)
    discs = np.linalg.norm(points[:, None] - points, axis=2) <= radius
    balls = np.stack([calm.graph.hops_from(sensor) <= np.ceil(radius / 500) for sensor in range(12)])
    for data, areas in ((calm, discs), (replace(calm, coordinates=None), balls)):
        labels = Injection("radius", radius=radius).apply(data, seed=0).labels
        assert labels.any(axis=1).sum() == 30
        assert all((areas == row).all(axis=1).any() for row in labels if row.any())


def test_an_impossible_recipe_is_refused(calm):
    with pytest.raises(InputError, match="at most `every`"):
        Injection(every=5, duration=6).apply(calm, seed=0)
