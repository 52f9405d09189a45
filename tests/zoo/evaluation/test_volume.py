import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score

from zoo.evaluation import volume

STEP = pd.Timedelta(minutes=15)


def slowly(scores, labels, ticks):
    """A threshold, a buffer, a sensor and a range at a time."""
    cells = {(n, ticks[t]): (scores[t, n], labels[t, n]) for t, n in zip(*np.nonzero(scores == scores), strict=True)}
    ranges = []
    for n, t in sorted(cell for cell, (_, label) in cells.items() if label):
        if ranges and ranges[-1][0] == n and ranges[-1][2] == t - 1:
            ranges[-1][2] = t
        else:
            ranges.append([n, t, t])
    positives, areas = sum(last - first + 1 for _, first, last in ranges), []
    for reach in range(5):
        weights, groups = dict.fromkeys(cells, 0), []
        for n, first, last in ranges:
            own = {(n, t) for t in range(first - reach, last + reach + 1)}
            groups.append(own | groups.pop() if groups and groups[-1] & own else own)
            for _, t in own & set(cells):
                away = max(first - t, t - last, 0)
                weights[n, t] = min(1, weights[n, t] + (np.sqrt(1 - away / (2 * reach)) if away else 1))
        area = reached = 0
        for cut in sorted({score for score, _ in cells.values()}, reverse=True):
            flagged = {cell for cell, (score, _) in cells.items() if score >= cut}
            hits = sum(weights[cell] for cell in flagged)
            widened = positives + sum(weights[cell] for cell in flagged if not cells[cell][1])
            recall = min(1, hits / np.mean([positives, widened])) * np.mean([bool(each & flagged) for each in groups])
            area, reached = area + (recall - reached) * hits / len(flagged), recall
        areas.append(area)
    return np.mean(areas)


@pytest.mark.parametrize("seed", range(15))
def test_it_agrees_with_a_slow_reference(seed):
    random = np.random.default_rng(seed)
    ticks = np.delete(np.arange(80), np.r_[random.integers(0, 80, 5), 30:36])
    labels = random.random((len(ticks), 3)) < 0.05
    labels |= np.roll(labels, 1, axis=0)
    scores = np.where(random.random(labels.shape) < 0.1, np.nan, (random.normal(size=labels.shape) + labels).round(1))
    times = pd.date_range("2024-01-01", periods=80, freq=STEP)[ticks]
    assert volume.vus_pr(scores, labels, times, STEP) == pytest.approx(slowly(scores, labels, ticks))


def test_it_forgives_a_near_miss_and_without_a_buffer_is_average_precision(monkeypatch):
    times, labels = pd.date_range("2024-01-01", periods=2000, freq=STEP), np.zeros((2000, 1), dtype=bool)
    labels[500:510] = True
    noise = np.random.default_rng(0).random(labels.shape)
    exact, near, far = (volume.vus_pr(noise + np.roll(labels, late), labels, times, STEP) for late in (0, 3, 99))
    assert exact == pytest.approx(1)
    assert near > average_precision_score(labels, noise + np.roll(labels, 3)) + 0.1
    assert far < 0.03
    monkeypatch.setattr(volume, "buffers_for", lambda _: np.array([0]))
    scores = noise + labels / 2
    assert volume.vus_pr(scores, labels, times, STEP) == pytest.approx(average_precision_score(labels, scores))
