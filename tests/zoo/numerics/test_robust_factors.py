import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from zoo.numerics.robust_factors import SmoothShrinkage, factorise_robustly


@pytest.mark.parametrize("squared", [False, True])
def test_no_descent_on_the_factors_beats_the_proximal_operator(squared):
    matrix = torch.randn(6, 2).double() @ torch.randn(2, 30).double() + 0.1 * torch.randn(6, 30)

    def loss(low_rank, size):
        differences = low_rank[:, 3:] - low_rank[:, :-3]
        penalty = differences.square().sum() / 2 if squared else differences.abs().sum()
        return (low_rank - matrix).square().sum() / 2 + 0.5 * (size + 0.2 * penalty)

    shrink = SmoothShrinkage(rank=2, lag=3, weight=0.2, squared=squared)
    ours = [shrink(matrix, 0.5) for _ in range(60)][-1]
    left, right = (torch.randn(*shape, dtype=torch.float64, requires_grad=True) for shape in ((6, 2), (2, 30)))
    optimizer = torch.optim.Adam([left, right])
    for step in range(1000):
        optimizer.param_groups[0]["lr"] = 0.1 * (1 - step / 1000)
        optimizer.zero_grad()
        (theirs := loss(left @ right, (left.square().sum() + right.square().sum()) / 2)).backward()
        optimizer.step()
    assert float(loss(ours, torch.linalg.svdvals(ours).sum())) == pytest.approx(float(theirs.detach()), rel=1e-3)


@given(st.integers(0, 1000), st.integers(1, 3), st.floats(0.1, 10))
def test_prmfs_loss_never_rises_and_gaps_have_no_part_in_it(seed, rank, ridge):
    torch.manual_seed(seed)
    matrix, observed, losses = torch.randn(5, 20, dtype=torch.float64), torch.rand(5, 20) < 0.7, []
    parts = factorise_robustly(matrix, observed, rank, ridge, 0, 10, lambda loss: losses.append(loss))
    assert (torch.tensor(losses).diff() < 1e-3).all()
    objective = (matrix - parts.low_rank)[observed].abs().sum() + ridge * torch.linalg.svdvals(parts.low_rank).sum()
    assert losses[-1] == pytest.approx(float(objective))
