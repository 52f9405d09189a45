from itertools import product

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.distributions import MultivariateNormal

from zoo.numerics.switching import Regimes, filter_chain, filter_switching, learn_regimes, smooth_chain


def draw(*shape):
    return torch.randn(*shape, dtype=torch.float64)


def random_regimes(states, rank):
    roots = draw(states, rank, rank)
    return Regimes(0.4 * draw(states, rank, rank), roots @ roots.mT + torch.eye(rank), draw(states, states).softmax(1))


@given(st.integers(0, 1000), st.integers(2, 3), st.integers(1, 5))
def test_the_chain_agrees_with_a_sum_over_all_paths(seed, states, steps):
    torch.manual_seed(seed)
    logs, transitions = 3 * draw(steps, states), draw(states, states).softmax(dim=1)
    paths = torch.tensor(list(product(range(states), repeat=steps)))
    weights = transitions.mean(dim=0)[paths[:, 0]] * transitions[paths[:, :-1], paths[:, 1:]].prod(dim=1)
    weights *= logs[range(steps), paths].sum(dim=1).exp()
    marginals = torch.einsum("p,pts->ts", weights / weights.sum(), torch.eye(states).double()[paths])
    filtered, likelihood = filter_chain(logs, transitions)
    torch.testing.assert_close(likelihood, weights.sum().log())
    torch.testing.assert_close(smooth_chain(filtered, transitions), marginals)


def test_with_like_states_it_is_a_kalman_filter():
    dynamics, noise, _ = random_regimes(1, 3)
    loadings, readings = draw(5, 3), draw(30, 5)
    regimes = Regimes(dynamics.repeat(2, 1, 1), noise.repeat(2, 1, 1), draw(2, 2).softmax(dim=1))
    ours, _ = filter_switching((loadings.T @ loadings).repeat(30, 1, 1), readings @ loadings, regimes, torch.arange(30))
    mean, covariance = torch.zeros(3).double(), torch.eye(3).double()
    for predicted, reading in zip(ours, readings, strict=True):
        mean, covariance = dynamics[0] @ mean, dynamics[0] @ covariance @ dynamics[0].T + noise[0]
        torch.testing.assert_close(predicted, mean)
        gain = covariance @ loadings.T @ torch.linalg.inv(loadings @ covariance @ loadings.T + torch.eye(5))
        mean, covariance = mean + gain @ (reading - loadings @ mean), covariance - gain @ loadings @ covariance


def test_the_second_steps_chances_are_exact():
    """Until then, collapsing has lost nothing."""
    regimes, readings, identity = random_regimes(2, 3), draw(2, 3), torch.eye(3).double()
    weights = torch.zeros(2, 2).double()
    for first, second in product(range(2), repeat=2):
        (a, b), (p, q) = regimes.dynamics[[first, second]], regimes.noise[[first, second]]
        one = a @ a.T + p
        joint = torch.cat([torch.cat([one, one @ b.T], 1), torch.cat([b @ one, b @ one @ b.T + q], 1)])
        density = MultivariateNormal(torch.zeros(6).double(), joint + torch.eye(6)).log_prob(readings.flatten()).exp()
        weights[first, second] = regimes.transitions[:, first].mean() * regimes.transitions[first, second] * density
    _, chances = filter_switching(identity.repeat(2, 1, 1), readings, regimes, torch.arange(2))
    torch.testing.assert_close(chances[1], weights.sum(dim=0) / weights.sum())


def test_em_recovers_planted_dynamics():
    dynamics = torch.tensor([[[0.8, 0.0], [0.0, -0.5]], [[0.0, 0.7], [-0.7, 0.0]]]).double()
    factors = draw(1500, 2)
    for step in range(1, len(factors)):
        factors[step] += dynamics[step // 70 % 2] @ factors[step - 1]
    learnt, converged = learn_regimes(factors, torch.arange(1500) > 0, 2, torch.Generator().manual_seed(0))
    assert converged
    np.testing.assert_allclose(learnt.dynamics[learnt.dynamics[:, 0, 1].argsort()], dynamics, atol=0.1)
    np.testing.assert_allclose(learnt.transitions.diagonal(), 1 - 1 / 70, atol=0.01)
