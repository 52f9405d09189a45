"""From data, through a fitted model, to what it found."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from datamodules.data import TrafficData
from datamodules.errors import require, some, warn
from datamodules.ids import renamings
from zoo.alarms.spread import standardise
from zoo.base.hourly_spread import calibrated_scores
from zoo.base.method import Estimate, Method
from zoo.inputs.layout import Placement
from zoo.inputs.readings import Readings
from zoo.result import Detection
from zoo.runtime.memory import peak_on, require_memory


def detect(model: Method, data: TrafficData) -> Detection:
    readings, placement = arrange(model, data)
    assert model.cutoff is not None
    estimate = model._evaluate(readings)
    scores = placement.back(scores_of(model, readings, estimate))
    network, expected, data = estimate.network_score, placement.back(estimate.expected), model.layout.furnish(data)
    return Detection(
        data=data,
        scores=data.frame_of(scores),
        flags=data.frame_of(scores > model.cutoff),
        expected=data.frame_of(expected),
        network_score=pd.Series(
            torch.from_numpy(scores).nanmean(dim=1).numpy() if network is None else placement.back(network),
            data.times,
            name="network_score",
        ),
        threshold=model.cutoff,
        _types=None if estimate.types is None else (placement.back(estimate.types, 0), model.anomaly_types),
        _layout=model.layout,
        _onsets=model.onsets_only,
    )


def arrange(model: Method, data: TrafficData) -> tuple[Readings, Placement]:
    """`data` as the fitted model takes it, and the way back."""
    require(isinstance(data, TrafficData), "Give `TrafficData` from `read`, a DataFrame or an Arrow table.")
    require_fitted(model)
    data = model.layout.named(data)
    layout = model.layout.for_sensors(data.sensors) if model.scores_new_sensors else model.layout
    readings, placement = layout.arrange(data, model.causal)
    unknown = [data.sensors[n] for n in np.flatnonzero((placement.columns < 0) & data.observed.any(axis=0))]
    if unknown:
        warn(f"The model has learnt nothing of {some(unknown)}, so those readings get no score.")
    if absent := [layout.sensors[n] for n in np.setdiff1d(np.arange(len(layout.sensors)), placement.columns)]:
        warn(f"The data lacks {some(absent)}, which the model knows.")
    if (
        not data.places
        and not layout.places
        and (renamed := renamings(layout.sensors, data.sensors, placement.columns))
    ):
        warn(renamed)
    require_room(model, len(readings), len(layout.sensors), model.device)
    return readings.to(model.device), placement


def scores_of(model: Method, readings: Readings, estimate: Estimate) -> Tensor:
    if model.calibrated:
        return calibrated_scores(readings, estimate.expected, model.spread, model.spread_by_hour)
    if estimate.scores is None:
        return standardise(readings.values, estimate.expected, model.spread)
    return estimate.scores.masked_fill(~readings.observed, torch.nan)


def require_fitted(model: Method) -> None:
    require(model.fitted, "The model is not fitted yet; call `zoo.fit` first.")


def require_room(model: Method, steps: int, sensors: int, device: torch.device) -> None:
    needed, advice = model.memory_needed(steps, sensors)
    needed = peak_on(device, needed, steps * sensors)
    require_memory(needed, device, f"{model.model_name()} on {sensors:,} sensors x {steps:,} steps", advice)
