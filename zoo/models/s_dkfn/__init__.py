"""Sun et al., "Detecting anomalous traffic behaviors with seasonal deep Kalman filter graph convolutional
neural networks"."""

from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor, nn

from datamodules.clock import DAY
from datamodules.errors import require
from zoo.forecaster import Forecaster
from zoo.memory import less_data
from zoo.numerics.robust import nanquantile
from zoo.numerics.seasons import hold, lagged_mean, lagged_median, sudden_departures
from zoo.periods import period_seconds
from zoo.readings import Readings


class SDKFN(Forecaster):
    """A graph LSTM and a seasonal LSTM, fused like a Kalman filter, predict each reading."""

    uses_graph = True
    fallback: Tensor  # (slots in a day, N)
    reach: Tensor  # (N,)

    def __init__(
        self,
        seasons: Sequence[tuple[int | str, int]] = (("1D", 7),),
        hops: int = 3,
        tcn: Sequence[int] = (4, 4, 4),
        rank: int | None = 32,
        residual: bool = True,
        gate: float | None = 0.45,
        branches: Literal["both", "temporal", "graph"] = "both",
        encoder_decoder: bool = True,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            seasons: Pairs of a period, in steps or as a length of time, and how many periods to average.
            hops: The reach of the graph convolution.
            tcn: The channels of the TCN's hidden layers. The paper's are 32, 64 and 32.
            rank: The rank of the layers that mix all sensors. The paper's are full: null.
            residual: Predict the departure from the seasonal features, not the reading itself.
            gate: A share of each sensor's median. A sudden departure of that size is hidden from the network,
                and no prediction departs by more than half of it. The paper has none: null.
            branches: `temporal` is the paper's TCLSTM ablation, and `graph` its GCLSTM.
            encoder_decoder: False is the paper's third ablation.
        """
        super().__init__(**kwargs)
        pairs = all(isinstance(pair, list | tuple) and len(pair) == 2 and pair[1] > 0 for pair in seasons)
        require(seasons and pairs, "`seasons` must be pairs of a period and a count, such as [[1D, 7], [7D, 2]].")
        require(hops > 0 and tcn and min(tcn) > 0, "`hops` and the channels in `tcn` must be at least 1.")
        self.require_positive("rank", "gate")
        require(branches in ("both", "temporal", "graph"), "`branches` must be both, temporal or graph.")
        self._seasons, self.hops, self.tcn, self.rank = seasons, hops, tcn, rank
        self.residual, self.gate, self.branches, self.encoder_decoder = residual, gate, branches, encoder_decoder

    @property
    def seasons(self) -> list[tuple[int, int]]:
        """With the periods in seconds."""
        return [(period_seconds(period, self.layout.step, "seasons"), count) for period, count in self._seasons]

    def check(self, readings: Readings) -> None:
        super().check(readings)
        shortest = min(period for period, _ in self.seasons)
        require(shortest >= self.horizon * readings.step, "s_dkfn needs periods no shorter than its `horizon`.")
        require(readings.clock[-1] - readings.clock[0] >= 2 * shortest, "s_dkfn needs two periods to learn from.")

    def history_steps(self) -> int:
        # A seasonal feature looks back over readings, which the gate judged by looking back as far again.
        span = max(period * count for period, count in self.seasons) // self.layout.step
        gating = span + self.layout.cycle_steps + self.window if self.gate else 0
        return span + gating + self.window + super().history_steps()

    def memory_needed(self, steps: int, sensors: int) -> tuple[float, str]:
        needed, _ = super().memory_needed(steps, sensors)
        return needed + 32 * steps * sensors * len(self._seasons), less_data("rank", "batch_size")

    def batch_bytes(self, sensors: int) -> float:
        weights = 50 * sensors * min(sensors, self.rank or sensors) * 4 * 5  # with gradients, Adam and the best
        return weights + self.batch_size * self.window * sensors * 4 * (60 + 4 * sum(self.tcn))

    def learn(self, training: Readings) -> None:
        super().learn(training)
        self.keep(fallback=training.daily_median().nan_to_num())
        if self.gate:
            level = nanquantile(training.values.abs(), 0.5).nan_to_num()
            jitter = nanquantile(self._departure(training).diff(dim=0).abs(), 0.5).nan_to_num()
            # Where counts are small, ordinary noise is as large as the level.
            self.keep(reach=torch.stack([self.gate * level, 6 * jitter, 0.5 * self.deviation]).amax(dim=0))

    def _departure(self, readings: Readings) -> Tensor:
        median = lagged_median(readings.values, readings.clock, *self.seasons[0])
        return readings.values - median.where(~median.isnan(), self.fallback[readings.slot(DAY)])

    def features(self, readings: Readings) -> tuple[Tensor, Tensor]:
        values = readings.values
        if self.gate:
            sudden = sudden_departures(self._departure(readings), self.reach, self.window, self.layout.cycle_steps)
            values = values.masked_fill(sudden, torch.nan)
        features = torch.stack([values, *(lagged_mean(values, readings.clock, *each) for each in self.seasons)], 1)
        real = ~features.isnan()
        # A season without a past takes the one before it, and a gap carries on the last departure.
        usual = self.fallback[readings.slot(DAY)]
        for level in range(1, features.shape[1]):
            features[:, level] = usual = features[:, level].where(real[:, level], usual)
        features[:, 0] = features[:, 1] + hold(values - features[:, 1], self.window).nan_to_num()
        return features, real

    def make_network(self) -> nn.Module:
        from zoo.layers.graph import hop_matrices  # torch-geometric takes seconds to import
        from zoo.models.s_dkfn.network import Network, Residual

        size, seasons = len(self.layout.sensors), len(self._seasons)
        hops = hop_matrices(self.edge_index, self.edge_weight, size, self.hops)
        network = Network(
            hops, size, 1 + seasons, self.horizon, self.tcn, self.rank, self.branches, self.encoder_decoder
        )
        if not self.residual:
            return network
        return Residual(network, seasons, size, (0.5 * self.reach / self.deviation).float() if self.gate else None)
