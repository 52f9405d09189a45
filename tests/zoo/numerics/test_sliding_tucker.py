import pytest
import torch

from benchmarks.reference.tucker import bi_svd, dta, hosvd, ota, plain_swtf, relative_error, truncated_hosvd
from zoo.numerics import sliding_tucker
from zoo.numerics.sliding_tucker import SlidingTucker, knee

RANKS = (3, 2, 2)


@pytest.fixture
def stream():
    torch.manual_seed(0)
    signal = torch.einsum("ta,la,da->tld", torch.randn(15, 2) + 3, torch.randn(9, 2), torch.randn(7, 2))
    return (signal + 0.1 * torch.randn_like(signal)).double()


@pytest.fixture(params=["whole products", "tiles"])
def products(request, monkeypatch):
    if request.param == "tiles":  # of three slots and two, as in a large tensor
        sizes = {"_LEAST_TILE": 1, "_LEAST_ROWS": 1, "_TILE_PRODUCTS": 3 * 9 * 4, "_MOST_THREADS": 10**6}
        for name, size in sizes.items():
            monkeypatch.setattr(sliding_tucker, name, size)


@pytest.mark.parametrize("links", [9, 4, 3])
def test_the_ring_buffer_gives_algorithm_1s_subspaces(stream, products, links):
    stream = stream[:, :links]
    tucker = SlidingTucker(stream[:5].clone(), RANKS)
    factors = list(tucker.factors)
    for end in range(5, 15):
        tucker.push(stream[end])
        tensor = stream[end - 4 : end + 1].transpose(0, 1)
        factors = [bi_svd(tensor.movedim(mode, 0).flatten(1), old) for mode, old in enumerate(factors)]
        for ours, plain in zip(tucker.factors, factors, strict=True):
            torch.testing.assert_close(ours @ ours.T, plain @ plain.T, atol=1e-7, rtol=0)
    rebuilt = torch.einsum("abc,la,wb,dc->lwd", tucker.core(), *tucker.factors)
    torch.testing.assert_close(tucker.error(), (tensor - rebuilt).norm() / tensor.norm())


@pytest.mark.parametrize("method", ["bisvd", "hosvd", "dta", "ota"])
def test_tensors_slide_side_by_side_as_they_do_alone(stream, products, method):
    streams, guess = torch.stack([stream, stream.flip(0, 1) ** 2]), torch.eye(9, 3).double()
    both, *alone = (SlidingTucker(s[..., :5, :, :].clone(), RANKS, method, guess) for s in (streams, *streams))
    for slabs in streams.unbind(1)[5:]:
        for tucker, slab in zip((both, *alone), (slabs, *slabs), strict=True):
            tucker.push(slab)
    torch.testing.assert_close(both.core().abs(), torch.stack([each.core().abs() for each in alone]))


def test_a_huge_slab_leaves_no_trace_once_it_has_slid_out(stream):
    stream[2] *= 1e12
    tucker = SlidingTucker(stream[:5].clone(), RANKS)
    for slab in stream[5:9]:
        tucker.push(slab)
    for ours, fresh in zip(tucker.grams(), SlidingTucker(stream[4:9].clone(), RANKS).grams(), strict=True):
        torch.testing.assert_close(ours, fresh)


def test_the_comparisons(stream):
    errors = {}
    for method in ("hosvd", "dta", "ota"):
        tucker = SlidingTucker(stream[:5].clone(), RANKS, method)
        for slab in stream[5:]:
            tucker.push(slab)
        errors[method] = float(tucker.error())
    tensor = stream[10:].transpose(0, 1)
    for by_gram in (False, True):
        core = hosvd(tensor, RANKS, by_gram)[1]
        assert errors["hosvd"] == pytest.approx(float((1 - core.square().sum() / tensor.square().sum()).sqrt()))
    assert errors["ota"] < errors["hosvd"] < errors["dta"]


def test_the_forms_that_are_timed_give_the_errors_of_ours(stream):
    first, tensor = stream[:5].transpose(0, 1), stream[1:6].transpose(0, 1)
    covariances = [tensor.new_zeros(size, size) for size in tensor.shape]
    dta(first, RANKS, 4, covariances)
    plain = {
        "bisvd": plain_swtf(tensor, hosvd(first, RANKS, by_gram=True)[0]),
        "hosvd": truncated_hosvd(tensor, RANKS, 4),
        "ota": ota(tensor, RANKS, 4),
        "dta": dta(tensor, RANKS, 4, covariances),
    }
    for method, (_, core) in plain.items():
        tucker = SlidingTucker(stream[:5].clone(), RANKS, method)
        tucker.push(stream[5])
        assert relative_error(tensor, core) == pytest.approx(float(tucker.error()), rel=1e-5), method


def test_the_knee_is_at_a_planted_rank():
    assert knee(torch.diag(torch.tensor([900.0, 400, 200, 100] + [1] * 30))) == 4
