import numpy as np
import pandas as pd
import torch
from hypothesis import given
from hypothesis import strategies as st

from zoo.numerics.robust import group_median, nanquantile


@given(st.integers(1, 30), st.floats(0, 1))
def test_order_statistics_match_pandas(rows, share):
    random = np.random.default_rng(rows)
    values = np.where(random.random((rows, 3)) < 0.4, np.nan, random.normal(size=(rows, 3)))
    group, frame = random.integers(4, size=rows), pd.DataFrame(values)
    np.testing.assert_allclose(nanquantile(torch.tensor(values), share), frame.quantile(share))
    medians = group_median(torch.tensor(values), torch.tensor(group), 4)
    np.testing.assert_allclose(medians, frame.groupby(group).median().reindex(range(4)))
