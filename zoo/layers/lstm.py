"""Torch's LSTM, safe under mixed precision."""

from contextlib import nullcontext

import torch
from torch import Tensor, nn


class LastState(nn.Module):
    """From a (steps, batch, inputs) sequence to the top layer's last (batch, units) state."""

    def __init__(self, inputs: int, units: int, layers: int = 1, dropout: float = 0.0) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, units, layers, dropout=dropout)

    def forward(self, sequence: Tensor) -> Tensor:
        # Many CPUs have no LSTM in half precision, and torch does not fall back.
        with torch.autocast("cpu", enabled=False) if sequence.is_cpu else nullcontext():
            return self.lstm(sequence)[0][-1]
