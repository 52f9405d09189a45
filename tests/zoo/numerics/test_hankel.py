import torch
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.reference.hankel import shrink_hankel_by_grams, shrink_hankel_directly
from zoo.numerics.batches import map_in_threads
from zoo.numerics.hankel import largest_singular_value, shrink_hankel
from zoo.numerics.shrinkage import shrink_matrix


def noise(*shape):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(sum(shape)))


@given(st.integers(1, 7), st.integers(1, 12), st.integers(0, 40), st.floats(0.1, 30))
def test_the_structured_step_equals_the_direct_one(sensors, delay, extra, threshold):
    matrix = noise(sensors, delay + extra)
    expected = shrink_hankel_directly(matrix, threshold, delay)
    torch.testing.assert_close(shrink_hankel(matrix, threshold, delay), expected, atol=1e-10, rtol=0)


def test_it_still_does_when_rows_and_slices_are_chunked():
    matrix = noise(120, 200)
    expected = shrink_hankel_directly(matrix, 60.0, 48)
    torch.testing.assert_close(shrink_hankel(matrix, 60.0, 48), expected, atol=1e-10, rtol=0)


def test_the_benchmarks_plain_form_equals_the_direct_one():
    matrix = noise(6, 50)
    torch.testing.assert_close(shrink_hankel_by_grams(matrix, 20.0, 9, 16), shrink_hankel_directly(matrix, 20.0, 9))


def test_nothing_survives_the_largest_singular_value():
    matrix = noise(5, 1) * noise(1, 60)
    bound = largest_singular_value(matrix, 6)
    assert shrink_hankel(matrix, bound, 6).abs().max() < 1e-10 < shrink_hankel(matrix, 0.9 * bound, 6).abs().max()


@given(st.integers(1, 9), st.integers(1, 9), st.floats(0.1, 5))
def test_matrix_shrinkage_equals_the_svd(rows, columns, threshold):
    matrix = noise(rows, columns)
    left, singular, right = torch.linalg.svd(matrix, full_matrices=False)
    torch.testing.assert_close(shrink_matrix(matrix, threshold), left * (singular - threshold).relu() @ right)


def test_threads_keep_the_order_and_the_thread_count():
    stack, threads = noise(9, 2**16), torch.get_num_threads()
    assert torch.equal(map_in_threads(torch.neg, stack), -stack)
    assert torch.get_num_threads() == threads
