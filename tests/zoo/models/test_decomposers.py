from dataclasses import replace

import numpy as np
import pytest

import zoo
from datamodules import InputError, TrafficData
from datamodules.errors import TrafficWarning
from datamodules.simulate.low_rank import simulate_low_rank
from tests.support import fit, table, traffic


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("name", ["rpca", "ht_rpca"])
def test_the_planted_parts_are_recovered(name, missing):
    data, low_rank, _ = simulate_low_rank(0, missing, sensors=80 if name == "rpca" else 20, steps=480)
    expected = fit(name, data, growth=1.2, tolerance=1e-5).detect(data).expected.to_numpy()
    assert np.sqrt(np.mean((expected - low_rank) ** 2)) < 0.02 * low_rank.std()


@pytest.mark.parametrize("name", ["profile", "rpca", "ht_rpca", "rpca_l2", "rpca_tv"])
def test_units_do_not_matter(name):
    data = traffic()
    rescaled = replace(data, values=data.values * np.logspace(-6, 6, 8))
    np.testing.assert_allclose(
        fit(name, rescaled).detect(rescaled).scores, fit(name, data).detect(data).scores, atol=1e-4
    )


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("name", ["prmf", "rpca_l2", "rpca_tv"])
def test_the_planted_factors_are_recovered_at_their_rank(name, missing):
    data, low_rank, _ = simulate_low_rank(0, missing, sensors=60, steps=480)
    expected = fit(name, data, rank=4).detect(data).expected.to_numpy()
    assert np.sqrt(np.mean((expected - low_rank) ** 2)) < 0.02 * low_rank.std()
    assert np.linalg.matrix_rank(expected, rtol=1e-6) == 4


@pytest.mark.parametrize(("name", "smoothing"), [("rpca_tv", 0.8), ("rpca_l2", 10)])
def test_the_penalty_in_time_sees_a_jump_of_all_sensors_at_once(name, smoothing):
    rhythm = 2 + np.sin(np.arange(480) * 2 * np.pi / 24)
    rhythm[198] = 1
    data = table(rhythm[:, None] * np.arange(10, 20) + np.random.default_rng(0).normal(0, 0.3, (480, 10)))
    assert fit(name, data, smoothing=smoothing).detect(data).flags.iloc[198].all()
    assert not fit(name, data, smoothing=1e-3).detect(data).flags.iloc[198].any()


def test_a_lag_in_days_counts_the_service_hours():
    data = TrafficData.from_frame(traffic().to_frame().between_time("06:00", "21:00"))
    lags = [fit("rpca_l2", data, lag=lag, tolerance=0.1).lag for lag in (None, "7D", "2h", 24)]
    assert lags == [16, 112, 2, 24]


def test_ht_rpca_sees_a_break_in_the_rhythm_that_rpca_cannot():
    rhythm = 2 + np.sin(np.arange(480) * 2 * np.pi / 24)
    rhythm[198] = 1  # a trough's value at a peak, at all sensors at once
    data = table(rhythm[:, None] * np.arange(10, 20) + np.random.default_rng(0).normal(0, 0.3, (480, 10)))
    assert fit("ht_rpca", data).detect(data).flags.iloc[198].all()
    assert not fit("rpca", data).detect(data).flags.iloc[198].any()


def test_stopping_early_warns():
    with pytest.warns(TrafficWarning, match="did not converge in 2 iterations"):
        fit("rpca", traffic(), max_iterations=2)


def test_a_job_beyond_any_memory_is_refused_before_it_starts():
    data = table(np.ones((600, 20_000)), step="5min")
    with pytest.raises(InputError, match="needs about [\\d,.]+ GB.*lower `delay`"):
        zoo.fit(zoo.create("ht_rpca"), data)
