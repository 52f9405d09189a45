import pytest

from benchmarks import ht_rpca_metro as metro
from benchmarks.ht_rpca_paper import errors


def test_it_has_the_papers_errors_and_a_tuned_rpca_has_no_worse():
    ours = errors("ht_rpca", {"delay": 80, "gamma": 0.002}, seed=0)[:2]
    assert ours == pytest.approx((0.0772, 0.0490), rel=0.03)
    assert errors("rpca", {}, seed=0)[:2] == pytest.approx((0.0963, 0.0710), rel=0.03)
    assert errors("rpca", {"gamma": 0.05}, seed=0)[1] < ours[1]


def test_on_the_metro_its_sparse_part_is_quieter_than_that_of_rpca(real):
    flows = metro.workdays(real("hangzhou-metro/tensor.mat"))
    found = metro.detect("ht_rpca", flows)
    assert list(metro.judge(flows, found.expected).values()) == pytest.approx([9.95, 61.3, 0.215], rel=0.03)
    rival = metro.judge(flows, metro.detect("rpca", flows).expected)
    assert list(rival.values()) == pytest.approx([14.7, 65.1, 0.152], rel=0.03)
    assert found.flags[metro.SPREAD].sum(axis=None) == pytest.approx(28, abs=3)
