"""S-DKFN's network done plainly: dense masks, a layer per gate, and the authors' TCN widths."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from zoo.models.s_dkfn import SDKFN

PAPER = {"tcn": [32, 64, 32], "rank": None, "residual": False, "gate": None, "loss": "mse"}
"""The arguments with which `s_dkfn` computes the same."""


class PlainLSTM(nn.Module):
    def __init__(self, inputs: int, size: int) -> None:
        super().__init__()
        self.gates = nn.ModuleList(nn.Linear(2 * size + inputs, size) for _ in "iofc")
        self.cell_weight = nn.Parameter(torch.ones(size, size))

    def forward(self, signal: Tensor, hidden: Tensor, cell: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
        both = torch.cat([hidden, signal], dim=1)
        i, o, f, c = (gate(both) for gate in self.gates)
        cell = f.sigmoid() * F.linear(cell, self.cell_weight * mask) + i.sigmoid() * c.tanh()
        return o.sigmoid() * cell.tanh(), cell


class PlainNetwork(nn.Module):
    masks: Tensor

    def __init__(self, adjacency: Tensor, hops: int = 3, features: int = 2) -> None:
        super().__init__()
        size = len(adjacency)
        adjacency = torch.maximum(adjacency, adjacency.T) / adjacency.max()
        adjacency = adjacency + torch.diag(adjacency.diagonal() == 0)
        powers = torch.stack([torch.matrix_power(adjacency, hop + 1) for hop in range(hops)])
        self.register_buffer("masks", powers / powers.sum(dim=2, keepdim=True))
        self.graph_weight = nn.Parameter(torch.ones(hops, size, size))
        self.merge = nn.Conv2d(features, 32, 1)
        self.convolutions = nn.ModuleList(
            nn.Conv2d(a, b, (3, 1), dilation=(d, 1)) for a, b, d in ((32, 64, 1), (64, 32, 2), (32, 1, 4))
        )
        self.spatial, self.temporal = PlainLSTM(hops * size, size), PlainLSTM(size, size)
        self.log_c = nn.Parameter(torch.zeros(()))
        self.expand = nn.Linear(size, size)
        wide, narrow = max(size // 2, 16), max(size // 8, 16)
        self.coder = nn.Sequential(
            nn.Linear(features * size, wide), nn.Linear(wide, narrow), nn.Linear(narrow, features * size)
        )

    def forward(self, past: Tensor, seasons: Tensor) -> Tensor:
        merged = self.merge(past.transpose(1, 2))
        for convolution, dilation in zip(self.convolutions, (1, 2, 4), strict=True):
            merged = convolution(F.pad(F.leaky_relu(merged), (0, 0, 2 * dilation, 0)))
        graph = (self.graph_weight * self.masks).flatten(0, 1)
        h_gc = h_tc = c_gc = c_tc = h_kf = torch.zeros_like(past[:, 0, 0])
        for step in range(past.shape[1]):
            back_gc, back_tc = torch.cat([h_gc - h_kf, h_kf], dim=1), torch.cat([h_tc - h_kf, h_kf], dim=1)
            h_gc, c_gc = self.spatial(F.linear(past[:, step, 0], graph), back_gc, c_gc, self.masks[-1])
            h_tc, c_tc = self.temporal(merged[:, 0, step], back_tc, c_tc, self.masks[-1])
            v_gc, v_tc = (state.var(dim=1, correction=0, keepdim=True) + 1e-6 for state in (h_gc, h_tc))
            v_tc = self.log_c.exp() * v_tc
            h_kf = (v_tc * h_gc + v_gc * h_tc) / (v_tc + v_gc)
        output = self.coder(torch.cat([self.expand(h_kf), seasons.flatten(1)], dim=1))
        return output.view(len(past), 1, -1, past.shape[3])


class PlainSDKFN(SDKFN):
    """`PlainNetwork` on the zoo's features and training loop."""

    def make_network(self) -> nn.Module:
        adjacency = torch.zeros(len(self.layout.sensors), len(self.layout.sensors))
        adjacency[tuple(self.edge_index)] = self.edge_weight
        return PlainNetwork(adjacency)
