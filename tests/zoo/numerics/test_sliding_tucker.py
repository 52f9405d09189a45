import pytest
import torch

from benchmarks.reference.tucker import bi_svd, dta, hosvd, ota, plain_swtf, relative_error, truncated_hosvd
from zoo.numerics.sliding_tucker import SlidingTucker, knee

RANKS = (3, 2, 2)


@pytest.fixture
def stream():
    torch.manual_seed(0)
    signal = torch.einsum("ta,la,da->tld", torch.randn(15, 2) + 3, torch.randn(9, 2), torch.randn(7, 2))
    return (signal + 0.1 * torch.randn_like(signal)).double()


def test_the_ring_buffer_gives_algorithm_1s_subspaces(stream):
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
