"""Tian and Chan, "Spatial-temporal attention wavenet"."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from datamodules.clock import DAY
from datamodules.errors import require
from zoo.base.families.network import Forecaster
from zoo.inputs.readings import Readings

_EMBEDDING, _DROPOUT = 16, 0.3


class STAWnet(Forecaster):
    """Gated dilated convolutions in time, and attention between sensors in place of a road graph."""

    holds_gaps = True

    def __init__(
        self, channels: int = 32, dilations: Sequence[int] = (1, 2) * 4, revision: Literal[1, 2] = 2, **kwargs: Any
    ) -> None:
        """
        Args:
            channels: Of each layer. The skip connections have 8 times as many, and the output layer 16 times.
            dilations: One per layer. The network sees one step more than their sum, or `window` if that is less.
            revision: 2 is the authors' network. 1 lacks the time of day and dropout, and has layer normalisation.
        """
        super().__init__(**kwargs)
        require(channels > 0 and dilations and min(dilations) > 0, "`channels` and `dilations` must be at least 1.")
        require(revision in (1, 2), "`revision` must be 1 or 2.")
        self.channels, self.dilations = channels, dilations

    def features(self, readings: Readings) -> tuple[Tensor, Tensor]:
        values, real = super().features(readings)
        if self.hparams["revision"] == 1:
            return values, real
        time_of_day = self.unscaled((readings.clock % DAY / DAY)[:, None, None])
        return torch.cat([values, time_of_day], dim=1), real.expand(-1, 2, -1)

    def known_ahead(self) -> float:
        return math.inf

    def batch_bytes(self, sensors: int) -> float:
        steps = len(self.dilations) * sum(self.dilations) / 2
        return 4 * self.batch_size * steps * sensors * (20 * self.channels + 2 * sensors)

    def make_network(self) -> nn.Module:
        return Network(len(self.layout.sensors), self.channels, self.dilations, self.horizon, self.hparams["revision"])


class SensorAttention(nn.Module):
    """At each step of a (B, T, N, C) signal, each sensor draws on those whose state and embedding suit its own."""

    def __init__(self, channels: int, revision: int) -> None:
        super().__init__()
        self.of_state = nn.Linear(channels, 2 * channels)
        self.of_embedding = nn.Linear(_EMBEDDING, 2 * channels, bias=False)
        self.mix = nn.Linear(2 * channels, channels)
        self.dropout = nn.Dropout(_DROPOUT if revision > 1 else 0)
        self.norm = nn.BatchNorm1d(channels) if revision > 1 else nn.LayerNorm(channels)

    def forward(self, signal: Tensor, embeddings: Tensor, residual: Tensor) -> Tensor:
        query, key = (self.of_state(signal) + self.of_embedding(embeddings)).chunk(2, dim=3)
        drawn = F.scaled_dot_product_attention(query, key, signal.to(query.dtype))
        mixed = self.dropout(self.mix(torch.cat([signal, drawn], dim=3))) + residual
        return self.norm(mixed.flatten(0, 2)).view_as(mixed)


class Network(nn.Module):
    def __init__(self, sensors: int, channels: int, dilations: Sequence[int], horizon: int, revision: int) -> None:
        super().__init__()
        self.dilations = dilations
        self.embeddings = nn.Parameter(torch.randn(sensors, _EMBEDDING), requires_grad=len(dilations) > 1)
        self.start = nn.Linear(2 if revision > 1 else 1, channels)
        self.convolutions = nn.ModuleList(nn.Linear(2 * channels, 2 * channels) for _ in dilations)
        # The last layer's attention would feed nothing.
        self.attentions = nn.ModuleList(SensorAttention(channels, revision) for _ in dilations[1:])
        self.head = nn.Sequential(
            nn.Linear(len(dilations) * channels, 8 * channels),  # the sum of all skip connections
            nn.ReLU(),
            nn.Linear(8 * channels, 16 * channels),
            nn.ReLU(),
            nn.Linear(16 * channels, horizon),
        )

    def forward(self, past: Tensor, ahead: Tensor) -> Tensor:
        field = 1 + sum(self.dilations)
        signal = self.start(F.pad(past.mT, (0, 0, 0, 0, field - past.shape[1], 0)))
        skips = []
        for layer, (dilation, convolution) in enumerate(zip(self.dilations, self.convolutions, strict=True)):
            later = signal[:, dilation:]
            content, gate = convolution(torch.cat([signal[:, :-dilation], later], dim=3)).chunk(2, dim=3)
            gated = content.tanh() * gate.sigmoid()
            skips.append(gated[:, -1])
            if layer < len(self.attentions):
                signal = self.attentions[layer](gated, self.embeddings, later)
        return self.head(torch.cat(skips, dim=2)).mT[:, :, None]
