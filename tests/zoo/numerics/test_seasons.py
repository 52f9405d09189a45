import numpy as np
import pandas as pd
import torch
from hypothesis import given
from hypothesis import strategies as st

from zoo.numerics.seasons import hold, lagged_mean, lagged_median, sudden_departures


@given(st.integers(1, 6), st.integers(1, 4), st.integers(0, 99))
def test_lagged_statistics_follow_the_clock_through_gaps(period, count, seed):
    random = np.random.default_rng(seed)
    full = pd.DataFrame(np.where(random.random((40, 2)) < 0.2, np.nan, random.normal(size=(40, 2))))
    present = random.random(40) < 0.8
    full[~present] = np.nan
    earlier = pd.concat([full.shift(lag * period) for lag in range(1, count + 1)]).groupby(level=0)
    arguments = torch.tensor(full[present].to_numpy()), torch.tensor(np.flatnonzero(present) * 60), period * 60, count
    np.testing.assert_allclose(lagged_mean(*arguments), earlier.mean()[present])
    np.testing.assert_allclose(lagged_median(*arguments), earlier.median()[present])
    np.testing.assert_array_equal(hold(torch.tensor(full.to_numpy()), count), full.ffill(limit=count))


def test_a_jump_is_gated_and_a_slide_is_not():
    nan = torch.nan
    departure = torch.tensor([[0, 9, 9, nan, 9, 9, 9, 0], [0, 3, 6, 9, 9, 9, 6, 0], [0, nan, -9, 0, 0, 0, 0, 0]]).T
    sudden = sudden_departures(departure, torch.tensor(5.0), patience=2, longest=5)
    assert sudden.T.int().tolist() == [[0, 1, 1, 0, 1, 1, 0, 0], [0] * 8, [0, 0, 1, 0, 0, 0, 0, 0]]
