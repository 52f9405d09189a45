from itertools import pairwise

import torch
from hypothesis import given
from hypothesis import strategies as st

from zoo.numerics.overlaps import in_windows, window_starts


@given(st.integers(1, 300), st.integers(1, 60))
def test_the_windows_cover_all_steps_and_overlap(steps, window):
    starts = window_starts(steps, window)
    assert (starts[0], starts[-1]) == (0, max(0, steps - window))
    assert all(0 < later - earlier <= window - window // 4 for earlier, later in pairwise(starts))


def test_one_window_fades_into_the_next():
    series = torch.arange(70.0)[:, None]
    blended = in_windows(lambda rows: rows[:1].expand_as(rows), series, 40)[:, 0]
    assert set(blended[:30].tolist()) == {0}
    assert set(blended[40:].tolist()) == {30}
    assert 0 < blended[29:41].diff().min() <= blended.diff().max() < 6


def test_a_window_without_an_answer_leaves_the_overlap_to_the_other():
    series = torch.arange(70.0)[:, None]
    blended = in_windows(lambda rows: rows * (torch.nan if rows[0] else 1), series, 40)
    torch.testing.assert_close(blended, series.where(series < 40, torch.nan), equal_nan=True)
