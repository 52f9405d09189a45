import numpy as np
import torch
from scipy import ndimage

from zoo.alarms import dynamic_threshold


def test_the_threshold_is_the_best_by_a_plain_search():
    errors = np.random.default_rng(0).lognormal(size=(400, 6))

    def worth(column, threshold):
        above = column > threshold
        lowered = 2 - column[~above].mean() / column.mean() - column[~above].std() / column.std()
        return lowered / (above.sum() + ndimage.label(above)[1] ** 2) if above.any() else 0

    plain = [max(e.mean() + np.arange(2.5, 12.1, 0.5) * e.std(), key=lambda t, e=e: worth(e, t)) for e in errors.T]
    np.testing.assert_allclose(dynamic_threshold.best_threshold(torch.from_numpy(errors)), plain)


def test_a_run_that_is_hardly_above_the_normal_errors_is_pruned():
    errors = torch.tensor([1, 14, 12, 1, 10.5, 9.9, 1, 13, 1])[:, None]
    assert dynamic_threshold._stands_out(errors, errors > 10)[:, 0].nonzero()[:, 0].tolist() == [1, 2, 7]
