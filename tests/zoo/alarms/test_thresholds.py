import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import f1_score

from datamodules import InputError
from zoo.alarms.spread import fit_spread, standardise
from zoo.alarms.thresholds import Rule, best_f1_threshold, tail_threshold


def test_the_tail_rule_is_exact_for_an_exponential_and_hardly_moved_by_anomalies():
    scores = torch.tensor(np.random.default_rng(0).exponential(size=200_000))
    assert tail_threshold(scores) == pytest.approx(-np.log(1e-3), rel=0.02)
    scores[:4000] = 1e6
    assert tail_threshold(scores) == pytest.approx(-np.log(1e-3), rel=0.1)


@given(st.lists(st.tuples(st.integers(0, 6), st.booleans()), max_size=20))
def test_no_threshold_has_a_better_f1(pairs):
    scores, labels = map(np.array, zip(*pairs, (3, True), strict=True))
    threshold = best_f1_threshold(torch.tensor(scores), torch.tensor(labels))
    best = max(f1_score(labels, scores >= cut) for cut in set(scores))
    assert f1_score(labels, scores > threshold) == pytest.approx(best)


@pytest.mark.parametrize("text", ["high", "0%", "150%", "nan", "-1/day", "/day", "1%/day", "inf/day", "", None])
def test_a_meaningless_threshold_is_refused(text):
    with pytest.raises(InputError, match="must be auto"):
        Rule.parse(text)


def test_count_noise_scores_alike_at_every_level_and_sensor():
    expected = np.linspace(100, 1000, 12_000)[:, None] * [1, 30]
    values, expected = torch.tensor(np.random.default_rng(0).poisson(expected) * 1.0), torch.tensor(expected)
    scores = standardise(values, expected, fit_spread(values, expected))
    np.testing.assert_allclose(scores.view(4, -1, 2).square().mean(dim=1).sqrt(), 1, atol=0.15)
