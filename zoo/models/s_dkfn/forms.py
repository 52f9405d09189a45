"""What each form of `s_dkfn` learns beforehand, what it is shown, and its network."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from datamodules.clock import DAY, WEEK
from zoo.inputs.readings import Readings
from zoo.numerics.groups import group_sum
from zoo.numerics.robust import nanquantile
from zoo.numerics.seasons import hold, lagged_mean, lagged_median, sudden_departures

_SMOOTHING = 1800  # seconds either way, over which the usual scatter is taken
_WEEKS = 8  # with fewer, a weekday's median knows too much of each reading in it


class Form:
    """The readings beside their mean in each season. Networks are imported late: torch-geometric takes seconds."""

    def __init__(self, model: Any) -> None:
        self.model, self.size = model, len(model.layout.sensors)
        self.span = max(period * count for period, count in model.seasons) // model.layout.step

    def history_steps(self) -> int:
        return self.span + self.model.window

    def learn(self, training: Readings) -> None:
        self.model.keep(fallback=training.daily_median().nan_to_num())

    def features(self, readings: Readings) -> tuple[Tensor, Tensor]:
        values = readings.values
        features = torch.stack(
            [values, *(lagged_mean(values, readings.clock, *each) for each in self.model.seasons)], 1
        )
        return self._filled(features, self.model.fallback[readings.slot(DAY)])

    def _filled(self, features: Tensor, usual: Tensor) -> tuple[Tensor, Tensor]:
        """A season without a past takes the one before it, and a gap carries on the last departure."""
        real = ~features.isnan()
        for level in range(1, features.shape[1]):
            features[:, level] = usual = features[:, level].where(real[:, level], usual)
        features[:, 0] = features[:, 1] + hold(features[:, 0] - features[:, 1], self.model.window).nan_to_num()
        return features, real

    def network(self) -> nn.Module:
        raise NotImplementedError


class Paper(Form):
    def learn(self, training: Readings) -> None:
        super().learn(training)
        self.model.scale_by_maximum(training)

    def network(self) -> nn.Module:
        from zoo.layers.graph import dense_hops
        from zoo.models.s_dkfn.paper import Network

        model = self.model
        hops = dense_hops(model.edge_index, model.edge_weight, self.size, model.hops)
        return Network(hops, 1 + len(model.seasons), model.horizon, model.branches, model.encoder_decoder)


class Gated(Form):
    """Hides each run of readings that jumps away from the seasonal median, also from the seasonal means."""

    def history_steps(self) -> int:
        # A seasonal feature looks back over readings, which the gate judged by looking back as far again.
        gating = self.span + self.model.layout.cycle_steps + self.model.window if self.model.gate else 0
        return gating + super().history_steps()

    def learn(self, training: Readings) -> None:
        super().learn(training)
        if (model := self.model).gate:
            level = nanquantile(training.values.abs(), 0.5).nan_to_num()
            jitter = nanquantile(self._departure(training).diff(dim=0).abs(), 0.5).nan_to_num()
            # Where counts are small, ordinary noise is as large as the level.
            model.keep(reach=torch.stack([model.gate * level, 6 * jitter, 0.5 * model.deviation]).amax(dim=0))

    def _departure(self, readings: Readings) -> Tensor:
        median = lagged_median(readings.values, readings.clock, *self.model.seasons[0])
        return readings.values - median.where(~median.isnan(), self.model.fallback[readings.slot(DAY)])

    def _passed(self, readings: Readings) -> Readings:
        if not (model := self.model).gate:
            return readings
        sudden = sudden_departures(self._departure(readings), model.reach, model.window, model.layout.cycle_steps)
        return replace(readings, values=readings.values.masked_fill(sudden, torch.nan))

    def features(self, readings: Readings) -> tuple[Tensor, Tensor]:
        return super().features(self._passed(readings))

    def network(self) -> nn.Module:
        from zoo.layers.graph import hop_matrices
        from zoo.models.s_dkfn.gated import Network, Residual

        model, size, seasons = self.model, self.size, len(self.model.seasons)
        hops = hop_matrices(model.edge_index, model.edge_weight, size, model.hops)
        network = Network(
            hops, size, 1 + seasons, model.horizon, model.tcn, model.rank, model.branches, model.encoder_decoder
        )
        if not model.residual:
            return network
        return Residual(network, seasons, size, (0.5 * model.reach / model.deviation).float() if model.gate else None)


class Restoring(Gated):
    """Medians in place of means, so that an anomaly is not expected again. Beside them the usual week, the usual
    scatter around it, and the time. What the gate hides is seen as an input, but never learnt."""

    def learn(self, training: Readings) -> None:
        super().learn(training)
        training = self._passed(training)
        week, daily = training.weekly_median(by_weekday=_WEEKS).nan_to_num(), training.slots_in(DAY)
        roots, reach = (training.values - week[training.slot(WEEK)]).abs().sqrt(), _SMOOTHING // training.step

        def summed_nearby(values: Tensor) -> Tensor:
            sums = group_sum(values, training.slot_by_kind, 2 * daily).view(2, daily, -1)
            return torch.stack([sums.roll(shift, dims=1) for shift in range(-reach, reach + 1)]).sum(dim=0)

        mean_root = summed_nearby(roots.nan_to_num()) / summed_nearby((~roots.isnan()).double()).clamp(min=1)
        self.model.keep(week=week, scatter=mean_root.square().flatten(0, 1))

    def features(self, readings: Readings) -> tuple[Tensor, Tensor]:
        model, week, passed = self.model, self.model.week[readings.slot(WEEK)], self._passed(readings)
        medians = [lagged_median(passed.values, readings.clock, *each) for each in model.seasons]
        angle = 2 * torch.pi * (readings.clock % DAY) / DAY
        times = [model.unscaled(each[:, None]) for each in (angle.sin(), angle.cos(), readings.weekend)]
        scatter = model.mean + 2 * model.scatter[readings.slot_by_kind]
        features, real = self._filled(torch.stack([readings.values, *medians, week, scatter, *times], dim=1), week)
        real[:, 0] = passed.observed
        return features, real

    def network(self) -> nn.Module:
        from zoo.layers.graph import hop_matrices
        from zoo.models.s_dkfn.restoring import Network

        model, usual = self.model, len(self.model.seasons) + 1
        hops = hop_matrices(model.edge_index, model.edge_weight, self.size, model.hops)
        return Network(hops, self.size, usual, usual + 4, (model.window, model.horizon), model.branches)


FORMS: dict[str, type[Form]] = {"restoring": Restoring, "paper": Paper, "gated": Gated}
