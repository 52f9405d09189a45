"""The graph network: a relational convolution, with weights of its own for each direction, and a linear path past it.

Its whole state is one flat tensor.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.func import functional_call
from torch_geometric.nn import RGCNConv

from zoo.models.supervised.examples import Examples
from zoo.models.supervised.inputs import Inputs

_HIDDEN, _FIRST_WEIGHTS = 32, 0.05
_RATE = 0.006
_ANOMALOUS, _NORMAL = 1024, 2048  # cells in a batch
_FEW = 500  # bags; up to so many get the whole weight decay and noise, and more get less
_DECAY, _NOISE = 3.0, 0.25  # strong: with some hundred crashes, a freer network learns them by heart
_CELLS = 2**14  # scored at a time


class Network(nn.Module):
    def __init__(self, inputs: Inputs) -> None:
        super().__init__()
        sizes = inputs.told, inputs.table.shape[2]
        self.convolution = RGCNConv(sizes, _HIDDEN + 1, max(1, len(inputs.neighbours)))
        self.head = nn.Linear(_HIDDEN, 1)

    def forward(self, own: Tensor, heard: Tensor, target: Tensor, relation: Tensor) -> Tensor:
        """(C,) log odds over the prior, from `Inputs.around`."""
        edges = torch.stack([torch.arange(len(target), device=target.device), target])
        state = self.convolution((heard, own), edges, relation)
        return state[:, 0] + self.head(F.relu(state[:, 1:]))[:, 0]


def fit(inputs: Inputs, examples: Examples, rounds: int, generator: torch.Generator) -> Tensor:
    network, device, (bags, normal, stands_for) = _shell(inputs), inputs.table.device, examples
    size, prior, few = sum(each.numel() for each in network.parameters()), examples.prior, min(1, _FEW / len(bags))

    def draw(rows: Tensor, count: int) -> Tensor:
        return torch.randint(len(rows), (count,), generator=generator, device="cpu").to(device)

    def noise(*shape: int) -> Tensor:
        return torch.randn(shape, generator=generator, device="cpu").to(device)

    weights = (_FIRST_WEIGHTS * noise(size)).requires_grad_()
    optimizer = torch.optim.AdamW([weights], weight_decay=_DECAY * few)
    with torch.enable_grad(), torch.device("cpu"):  # where Adam keeps its step count
        for done in range(rounds):
            some, others = bags[draw(bags, max(1, _ANOMALOUS // bags.shape[1]))], draw(normal, _NORMAL)
            own, heard, *edges = inputs.around(torch.cat([some.flatten().clamp(min=0), normal[others]]))
            own, heard = (each.add_(noise(*each.shape), alpha=_NOISE * few) for each in (own, heard))
            in_bags, outside = (_call(network, weights, own, heard, *edges) + prior).split([some.numel(), _NORMAL])
            missed = F.softplus(-in_bags.view_as(some).masked_fill(some < 0, -torch.inf).logsumexp(dim=1)).mean()
            false = (F.softplus(outside) * stands_for[others]).mean() * len(normal) / len(bags)
            optimizer.param_groups[0]["lr"] = _RATE * (1 - done / rounds)
            optimizer.zero_grad()
            (missed + false).backward()
            optimizer.step()
    return weights.detach()


def odds(weights: Tensor, inputs: Inputs, cells: Tensor) -> Tensor:
    """(C,) log odds over the prior."""
    network = _shell(inputs)
    return torch.cat([_call(network, weights, *inputs.around(some)) for some in cells.split(_CELLS)])


def _shell(inputs: Inputs) -> Network:
    with torch.device("meta"):  # so that it draws no random numbers
        return Network(inputs)


def _call(network: Network, weights: Tensor, *arguments: Tensor) -> Tensor:
    shapes = dict(network.named_parameters())
    parts = weights.split([each.numel() for each in shapes.values()])
    named = {name: part.view(each.shape) for (name, each), part in zip(shapes.items(), parts, strict=True)}
    return functional_call(network, named, arguments)
