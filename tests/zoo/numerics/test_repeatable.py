"""The quick ways on a CPU give what torch's own functions do."""

import pytest
import torch

from zoo.numerics.repeatable import accumulate_, lower_median


@pytest.mark.parametrize("dim", [0, 1, 2])
def test_a_large_median_is_torchs(dim):
    values = torch.randn(40, 31, 12).round(decimals=1)
    values[torch.rand_like(values) < 0.3] = values[:, 3, 4] = values[5] = torch.nan
    torch.testing.assert_close(lower_median(values, dim), values.nanmedian(dim).values, rtol=0, atol=0, equal_nan=True)


def test_a_large_running_sum_is_torchs():
    values = torch.randn(9000, 20, dtype=torch.float64)
    assert accumulate_(values.clone()).equal(values.cumsum(dim=0))
