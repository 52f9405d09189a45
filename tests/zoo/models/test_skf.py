from dataclasses import replace

import numpy as np
import pytest

import zoo
from datamodules import SwitchingVAR
from datamodules.errors import TrafficWarning
from tests.support import fit


@pytest.mark.parametrize("smoother", [False, True])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_the_planted_switches_are_found_also_in_new_steps(smoother, gaps):
    data = SwitchingVAR(steps=700, seed=1).load()
    data = replace(data, values=np.where(np.random.default_rng(0).random((700, 10)) < gaps, np.nan, data.values))
    found = fit("skf", data.during(slice(450)), rank=10, smoother=smoother).detect(data)
    switches = np.flatnonzero(found.network_score > found.threshold)
    apart = np.abs(switches[:, None] - np.arange(100, 700, 100))
    assert apart.min(axis=0).max() <= 4
    assert (apart.min(axis=1) > 4).sum() <= (2 if smoother else 20)
    assert found.flags.iloc[switches].any(axis=1).all()


def test_the_smoother_uses_later_readings_and_says_so():
    data = SwitchingVAR(seed=0).load()
    fit("skf", data, rank=10, smoother=True).save("model.ckpt")
    model = zoo.load("model.ckpt")
    assert not model.causal
    values = data.values.copy()
    values[101:] = values[:299]  # now the first dynamic goes on
    before, after = (model.detect(each).network_score[:101] for each in (data, replace(data, values=values)))
    assert not np.allclose(before, after)


def test_stopping_early_warns():
    with pytest.warns(TrafficWarning, match="did not converge in 1 iterations"):
        fit("skf", SwitchingVAR().load(), max_iterations=1)
