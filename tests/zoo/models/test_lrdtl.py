from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.lrdtl_paper import offsets
from datamodules import SwitchingVAR
from tests.support import fit, table


def test_total_variation_finds_the_switches():
    apart = np.concatenate([offsets("lrdtl", {"rank": 4, "smoothing": "tv"}, seed) for seed in (100, 101, 102)])
    assert (np.abs(apart) <= 5).sum() >= 8


@pytest.fixture(scope="module")
def coupled():
    """Sensor 0 follows sensor 1, and from step 300 opposes it. Sensor 2 follows sensor 3 throughout."""
    values = np.random.default_rng(0).normal(size=(600, 5)) * [0.3, 1, 0.3, 1, 1]
    values[1:, 0] += np.where(np.arange(1, 600) < 300, 0.9, -0.9) * values[:-1, 1]
    values[1:, 2] += 0.9 * values[:-1, 3]
    return table(values * [10, 1, 1, 1, 1] + 50, step="5min")


def test_the_diagnosis_names_the_planted_change(coupled):
    model = fit("lrdtl", coupled, rank=2, smoothing="tv")
    found = model.detect(coupled)
    peak = found.network_score.idxmax()
    assert abs(coupled.times.get_loc(peak) - 300) <= 3
    assert found.events["peak_sensor"][0] == "0"
    diagnosis = model.diagnose(coupled, peak)
    assert diagnosis.drivers.index[0] == "0"
    assert diagnosis.change.stack().idxmin() == ("0", "1")
    np.testing.assert_allclose(
        diagnosis.drivers / diagnosis.drivers.max(),
        (found.scores.loc[peak] / found.network_score[peak])[diagnosis.drivers.index],
    )
    for row, coupling in ((150, 9), (450, -9)):
        assert model.diagnose(coupled, coupled.times[row]).matrix.loc["0", "1"] == pytest.approx(coupling, rel=0.2)


@pytest.mark.parametrize("name", ["lrdtl", "tmf"])
def test_a_break_is_no_anomaly(name, coupled):
    later = coupled.times[:300].append(coupled.times[300:] + pd.Timedelta(days=3))
    days = later[:288].append(later[300:588] - pd.Timedelta(hours=1))  # two whole days, of opposite dynamics
    data = replace(coupled, values=np.vstack([coupled.values[:288], coupled.values[300:588]]), times=days)
    found = fit(name, data, rank=2).detect(data)
    assert found.network_score.iloc[288] == 0
    assert not found.flags.iloc[288].any()


def test_only_held_out_steps_reject_weights_that_fit_the_noise(coupled):
    chosen = [
        fit("lrdtl", coupled, rank=2, beta=[0.001, 1000], validation=way).penalties[1] for way in ("refit", "held_out")
    ]
    assert chosen == [0.001, 1000]


def test_the_simulator_is_stable():
    data = SwitchingVAR(seed=3).load()
    assert np.abs(data.values).max() < 30
    assert np.flatnonzero(data.labels[:, 0]).tolist() == [100, 200, 300]
