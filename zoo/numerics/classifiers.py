"""Small classifiers whose whole state is one tensor."""

import json
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

FOREST_DEPTH = 6

_HIDDEN = 32
_STEPS, _BATCH = 700, 1024
_FIELDS = ("split_indices", "split_conditions", "left_children", "right_children")


def fit_logistic(features: Tensor, labels: Tensor, ridge: float = 1.0) -> Tensor:
    """(F + 1,) coefficients and then the intercept, by damped Newton steps. The penalty is scikit-learn's."""
    design, target = F.pad(features.double(), (0, 1), value=1), labels.double()
    penalty = F.pad(design.new_full((features.shape[1],), ridge), (0, 1), value=1e-6)

    def loss(weights: Tensor) -> Tensor:
        fit = F.binary_cross_entropy_with_logits(design @ weights, target, reduction="sum")
        return fit + (penalty * weights.square()).sum() / 2

    weights = torch.zeros_like(penalty)
    for _ in range(100):
        chance = (design @ weights).sigmoid()
        hessian = (design.T * (chance * (1 - chance))) @ design + penalty.diag()
        step = torch.linalg.solve(hessian, design.T @ (chance - target) + penalty * weights)
        before = loss(weights)
        while loss(weights - step) > before and step.abs().max() > 1e-8:
            step /= 2
        weights = weights - step
        if step.abs().max() < 1e-6:
            break
    return weights


def logistic_odds(weights: Tensor, features: Tensor) -> Tensor:
    """(P,) log odds."""
    return features.to(weights.dtype) @ weights[:-1] + weights[-1]


def fit_perceptron(features: Tensor, labels: Tensor, importance: Tensor, generator: torch.Generator | None) -> Tensor:
    """The flat weights of a network with two hidden layers, for features of about unit size."""
    sizes = _sizes(features.shape[1])
    weights = (0.15 * torch.randn(sum(sizes), generator=generator, device="cpu")).to(features.device).requires_grad_()
    optimizer = torch.optim.AdamW([weights], weight_decay=0.05)
    batches = torch.randint(len(labels), (_STEPS, _BATCH), generator=generator, device="cpu").to(features.device)
    with torch.enable_grad(), torch.device("cpu"):  # where Adam keeps its step count
        for step, batch in enumerate(batches):
            optimizer.param_groups[0]["lr"] = 0.02 * (1 - step / _STEPS)
            optimizer.zero_grad()
            odds = perceptron_odds(weights, features[batch])
            F.binary_cross_entropy_with_logits(odds, labels[batch].float(), importance[batch]).backward()
            optimizer.step()
    return weights.detach()


def perceptron_odds(weights: Tensor, features: Tensor) -> Tensor:
    """(P,) log odds."""
    first, first_bias, second, second_bias, last, bias = weights.split(_sizes(features.shape[1]))
    hidden = F.silu(F.linear(features, first.view(_HIDDEN, -1), first_bias))
    return F.silu(F.linear(hidden, second.view(_HIDDEN, -1), second_bias)) @ last + bias


def forest_of(booster: Any, depth: int) -> Tensor:
    """An XGBoost booster's trees, on the CPU, as the tensor that `forest_odds` takes. So scoring needs no XGBoost."""
    trees = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]["trees"]
    forest = torch.zeros(len(trees), 2 ** (depth + 1) - 1, len(_FIELDS), dtype=torch.float32, device="cpu")
    for nodes, tree in zip(forest, trees, strict=True):
        nodes[: len(tree[_FIELDS[0]])] = forest.new_tensor([tree[field] for field in _FIELDS]).T
    return forest


def forest_odds(forest: Tensor, features: Tensor) -> Tensor:
    """(P,) log odds: the sum of the leaves that each point reaches.

    `forest` is (trees, nodes, 4): a node's feature, its threshold, and its children below and from that
    threshold. A leaf has its value in place of the threshold, and -1 for children.
    """
    nodes = forest.flatten(0, 1)
    own = torch.arange(len(nodes), device=forest.device)[:, None]
    roots = own[:: forest.shape[1], 0]
    children = torch.where(nodes[:, 2:] < 0, own, own - own % forest.shape[1] + nodes[:, 2:].long()).flatten()
    feature, threshold = nodes[:, 0].long(), nodes[:, 1].contiguous()
    odds = []
    for rows in features.to(forest.dtype).split(2048):
        at = roots.expand(len(rows), -1)
        for _ in range(forest.shape[1].bit_length() - 1):
            at = children.take(2 * at + (rows.gather(1, feature.take(at)) >= threshold.take(at)))
        odds.append(threshold.take(at).sum(dim=1))
    return torch.cat(odds)


def _sizes(features: int) -> list[int]:
    return [_HIDDEN * features, _HIDDEN, _HIDDEN**2, _HIDDEN, _HIDDEN, 1]
