"""Chen et al., "Graph Convolutional Networks with Kalman Filtering for Traffic Prediction"."""

from typing import Any

from torch import Tensor, nn

from zoo.forecaster import Forecaster
from zoo.layers.kalman import GatedLSTM, KalmanFusion
from zoo.layers.lstm import LastState


class DKFN(Forecaster):
    """A graph LSTM and a plain one, fused like a Kalman filter: S-DKFN's forerunner, without seasons."""

    uses_graph = True
    holds_gaps = True

    def __init__(self, hops: int = 3, **kwargs: Any) -> None:
        """
        Args:
            hops: The reach of the graph convolution.
        """
        super().__init__(**kwargs)
        self.require_positive("hops")
        self.hops = hops

    def batch_bytes(self, sensors: int) -> float:
        weights = 5 * (4 * self.hops + 12 + self.horizon) * sensors**2  # with gradients, Adam and the best
        return 4 * (weights + 60 * self.batch_size * self.window * sensors)

    def make_network(self) -> nn.Module:
        from zoo.layers.graph import EdgeConv, hop_matrices  # torch-geometric takes seconds to import

        size = len(self.layout.sensors)
        hops = hop_matrices(self.edge_index, self.edge_weight, size, self.hops)
        of_neighbours = GatedLSTM(self.hops * size, size, size, EdgeConv(hops[-1:], size), rank=None)
        return Network(EdgeConv(hops, size), of_neighbours, size, self.horizon)


class Network(nn.Module):
    def __init__(self, convolution: nn.Module, of_neighbours: GatedLSTM, size: int, horizon: int) -> None:
        super().__init__()
        self.convolution, self.of_neighbours = convolution, of_neighbours
        self.of_self = LastState(size, size)
        self.fusion = KalmanFusion()
        self.head = nn.Linear(size, horizon * size)

    def forward(self, past: Tensor, ahead: Tensor) -> Tensor:
        readings = past[:, :, 0]
        hidden = cell = readings.new_zeros(readings[:, 0].shape)
        for drive in self.of_neighbours.from_input(self.convolution(readings)).unbind(1):
            hidden, cell = self.of_neighbours(drive, hidden, cell)
        fused = self.fusion(hidden, self.of_self(readings.transpose(0, 1)))
        return self.head(fused).unflatten(1, (-1, 1, readings.shape[2]))
