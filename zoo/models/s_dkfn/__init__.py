"""Sun et al., "Detecting anomalous traffic behaviors with seasonal deep Kalman filter graph convolutional
neural networks"."""

from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor, nn

from datamodules.errors import require
from zoo.base.families.network import Forecaster
from zoo.inputs.periods import period_seconds
from zoo.inputs.readings import Readings
from zoo.models.s_dkfn.forms import FORMS, Form
from zoo.runtime.memory import less_data

_HIGHEST_LEVEL = 6  # in deviations: drops that are put in for training take a share of the level, or of this


class SDKFN(Forecaster):
    """A prediction from the seasons and the road graph, updated like a Kalman filter's by the last readings."""

    uses_graph = True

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
        form: Literal["restoring", "paper", "gated"] | None = None,
        patience: int = 8,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            seasons: Pairs of a period, in steps or as a length of time, and how many periods to look back.
            hops: The reach of the graph convolution.
            tcn: For `gated`: the channels of the TCN's hidden layers.
            rank: For `gated`: the rank of the layers that mix all sensors, or null for full ones.
            residual: For `gated`: predict the departure from the seasonal features, not the reading itself.
            gate: A share of each sensor's median. A sudden departure of that size is hidden from the network. In
                `gated`, no prediction departs by more than half of it. `paper` has no gate.
            branches: `temporal` leaves out the other sensors, and `graph` the sensor's own branch. In the paper these
                ablations are TCLSTM and GCLSTM.
            encoder_decoder: False is the paper's third ablation; `restoring` has none.
            form: `restoring` is ours and `paper` the authors'. By default it is `restoring`, or `gated` if
                `tcn`, `rank`, `residual`, `gate` or `encoder_decoder` is changed.
            patience: Stop after so many epochs without a better validation loss.
        """
        super().__init__(patience=patience, **kwargs)
        pairs = all(isinstance(pair, list | tuple) and len(pair) == 2 and pair[1] > 0 for pair in seasons)
        require(seasons and pairs, "`seasons` must be pairs of a period and a count, such as [[1D, 7], [7D, 2]].")
        require(hops > 0 and tcn and min(tcn) > 0, "`hops` and the channels in `tcn` must be at least 1.")
        self.require_positive("rank", "gate")
        require(branches in ("both", "temporal", "graph"), "`branches` must be both, temporal or graph.")
        require(form in (None, *FORMS), f"`form` must be restoring, paper or gated, not {form!r}.")
        self._seasons, self.hops, self.tcn, self.rank = seasons, hops, tcn, rank
        self.residual, self.gate, self.branches, self.encoder_decoder = residual, gate, branches, encoder_decoder
        self._asks_for_gated = (tuple(tcn), rank, residual) != ((4, 4, 4), 32, True)
        self._asks_for_gated |= gate != 0.45 and form != "restoring"
        require(
            not self._asks_for_gated or self.form == "gated",
            f"`tcn`, `rank`, `residual` and `gate` belong to `form` gated, not to {form}.",
        )
        require(encoder_decoder or form != "restoring", "`encoder_decoder` belongs to `form` paper or gated.")

    @property
    def form(self) -> str:
        return self.hparams.get("form") or (
            "gated" if self._asks_for_gated or not self.encoder_decoder else "restoring"
        )

    @property
    def _parts(self) -> Form:
        return FORMS[self.form](self)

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
        return self._parts.history_steps() + super().history_steps()

    def known_ahead(self) -> int:
        return min(period for period, _ in self.seasons) // self.layout.step

    def memory_needed(self, steps: int, sensors: int) -> tuple[float, str]:
        features = len(self._seasons) + 5 * (self.form == "restoring")
        return super().memory_needed(steps, sensors)[0] + 32 * steps * sensors * features, less_data("batch_size")

    def batch_bytes(self, sensors: int) -> float:
        if self.form == "restoring":
            return 4 * self.batch_size * sensors * (40 * self.window + 600)
        rank, tcn = (None, [128]) if self.form == "paper" else (self.rank, self.tcn)
        weights = 50 * sensors * min(sensors, rank or sensors) * 4 * 5  # with gradients, the optimiser and the best
        return weights + self.batch_size * self.window * sensors * 4 * (60 + 4 * sum(tcn))

    def learn(self, training: Readings) -> None:
        super().learn(training)
        self._parts.learn(training)

    def features(self, readings: Readings) -> tuple[Tensor, Tensor]:
        return self._parts.features(readings)

    def make_network(self) -> nn.Module:
        return self._parts.network()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        if self.form == "paper":
            return torch.optim.RMSprop(self.parameters(), self.learning_rate)
        return super().configure_optimizers()

    def losses(self, past: Tensor, future: Tensor, real: Tensor) -> Tensor:
        if self.form == "restoring":
            from zoo.models.s_dkfn.restoring import damage

            readings = past[:, :, 0]
            # Each validation gets the same drops, so that its losses can be compared.
            generator = None if self.training else torch.Generator().manual_seed(0)
            level = (readings + (self.mean / self.deviation).float()).abs().clamp(max=_HIGHEST_LEVEL)
            past = torch.cat([(readings + level * damage(readings, generator))[:, :, None], past[:, :, 1:]], dim=2)
        return super().losses(past, future, real)
