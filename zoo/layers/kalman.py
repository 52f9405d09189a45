"""The recurrent cell and the fusion that deep Kalman filter networks share."""

import torch
from torch import Tensor, nn


def dense(inputs: int, outputs: int, rank: int | None, bias: bool = True) -> nn.Module:
    """A linear layer, as a product of two thin ones where `rank` makes that smaller."""
    if rank is None or rank * (inputs + outputs) >= inputs * outputs:
        return nn.Linear(inputs, outputs, bias)
    return nn.Sequential(nn.Linear(inputs, rank, bias=False), nn.Linear(rank, outputs, bias))


class GatedLSTM(nn.Module):
    """An LSTM with one unit per sensor, whose cell state passes through `cell_gate` between steps.

    Sun et al., equations 12 to 18. The four gates are one layer, and `from_input` is applied to all steps at once.
    """

    def __init__(self, inputs: int, feedback: int, size: int, cell_gate: nn.Module, rank: int | None) -> None:
        super().__init__()
        self.from_input = dense(inputs, 4 * size, rank)
        self.from_hidden = dense(feedback, 4 * size, rank, bias=False)
        self.cell_gate = cell_gate

    def forward(self, drive: Tensor, hidden: Tensor, cell: Tensor) -> tuple[Tensor, Tensor]:
        """One step, from (B, 4N) `from_input` of its input. Returns the hidden and cell states, (B, N) each."""
        gates, candidate = (drive + self.from_hidden(hidden)).split(3 * cell.shape[1], dim=1)
        take, show, keep = gates.sigmoid().chunk(3, dim=1)
        cell = torch.addcmul(keep * self.cell_gate(cell), take, candidate.tanh())
        return show * cell.tanh(), cell


class KalmanFusion(nn.Module):
    """Weighs each of two (B, N) estimates by the other's variance (Sun et al., equation 9, with a learned c).

    The variances are each sample's own, so a result does not depend on its batch.
    """

    def __init__(self) -> None:
        super().__init__()
        self.log_c = nn.Parameter(torch.zeros(()))

    def forward(self, spatial: Tensor, temporal: Tensor) -> Tensor:
        return torch.lerp(temporal.float(), spatial.float(), self.gain(spatial, temporal))

    def gain(self, spatial: Tensor, temporal: Tensor) -> Tensor:
        """(..., 1) the weight of the spatial estimate, by the variances along the last axis of these two signals."""
        of_spatial, of_temporal = (_variance(signal.float()) + 1e-6 for signal in (spatial, temporal))
        of_temporal = of_temporal * self.log_c.exp()
        return of_temporal / (of_temporal + of_spatial)


def _variance(signal: Tensor) -> Tensor:
    return (signal - signal.mean(dim=-1, keepdim=True)).square().mean(dim=-1, keepdim=True)  # faster than `var`
