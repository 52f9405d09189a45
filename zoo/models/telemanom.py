"""The predictor of Hundman et al., "Detecting Spacecraft Anomalies Using LSTMs and Nonparametric Dynamic
Thresholding"."""

from typing import Any

from torch import Tensor, nn

from datamodules.errors import require
from zoo.forecaster import Forecaster
from zoo.layers.lstm import LastState


class Telemanom(Forecaster):
    """Two LSTM layers predict each sensor from its own last readings."""

    holds_gaps = True

    def __init__(self, units: int = 80, dropout: float = 0.3, **kwargs: Any) -> None:
        """
        Args:
            units: Of each layer.
            dropout: After each layer.
        """
        super().__init__(**kwargs)
        require(units > 0 and 0 <= dropout < 1, "`units` must be at least 1, and `dropout` a share below 1.")
        self.units, self.dropout = units, dropout

    def batch_bytes(self, sensors: int) -> float:
        return 4 * self.batch_size * self.window * sensors * 24 * self.units

    def make_network(self) -> nn.Module:
        return Network(self.units, self.dropout, self.horizon)


class Network(nn.Module):
    """All sensors share the weights."""

    def __init__(self, units: int, dropout: float, horizon: int) -> None:
        super().__init__()
        self.lstm = LastState(1, units, layers=2, dropout=dropout)
        self.head = nn.Sequential(nn.Dropout(dropout), nn.Linear(units, horizon))

    def forward(self, past: Tensor, ahead: Tensor) -> Tensor:
        batch, window, _, sensors = past.shape
        state = self.lstm(past.transpose(0, 1).reshape(window, batch * sensors, 1))
        return self.head(state).view(batch, sensors, 1, -1).transpose(1, 3)
