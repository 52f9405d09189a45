"""The last step of every fit, which makes a model ready to score."""

import numpy as np
import torch
from torch import Tensor

from datamodules.blocks.table import in_blocks, present
from datamodules.errors import require
from datamodules.quantities import evenly
from zoo.alarms import thresholds
from zoo.alarms.spread import LEAST_THRESHOLD, fit_spread
from zoo.base.hourly_spread import fit_hours
from zoo.base.method import Method
from zoo.base.scoring import scores_of
from zoo.inputs.blocks import by_blocks
from zoo.inputs.readings import Readings

Rows = slice | np.ndarray

_MOST_SCORES = 2**25


def calibrate(model: Method) -> None:
    """Set the spread, the threshold and the history from the data learnt from."""
    assert model._being_fitted is not None
    readings = model._being_fitted.known.to(model.device)
    preset = None if model.calibrated else model.preset_threshold()
    model.cutoff = (
        preset
        if preset is not None and model._rule.kind == "auto"
        else _measure(model, readings, model._being_fitted.sensors)
    )
    model.layout = model.layout.remembering(readings, model.history_steps())


def _measure(model: Method, readings: Readings, sensors: Tensor) -> float:
    if in_blocks(readings.values) and model._takes == "spans" and model._rule.kind in ("auto", "fixed"):
        readings = model._last_span(readings)  # the other rules promise something of all the data
    estimate = model._evaluate(readings)
    if estimate.scores is None:
        _fit_spreads(model, readings, estimate.expected)
    scores = scores_of(model, readings, estimate)
    rows = _sampled_rows(model, readings)
    sample = _rows_of(scores, rows, model.device)
    mask = counted(model, readings, model.validation_start, sensors, rows) & ~sample.isnan()
    require(mask.any(), "No reading is left to set the threshold from; give more data.")
    if model._rule.kind == "budget":
        return model.threshold_within(model._rule.value, scores, readings)
    cutoff = model._rule.apply(sample, None if readings.labels is None else readings.labels[rows], mask)
    if cutoff is None:
        cutoff = (thresholds.tail_threshold if model.calibrated else model.auto_threshold)(sample[mask])
        cutoff = max(cutoff, LEAST_THRESHOLD) if estimate.scores is None else cutoff
    return cutoff


def _fit_spreads(model: Method, readings: Readings, estimated: Tensor) -> None:
    def fit(columns: slice) -> dict[str, Tensor]:
        block, expected = readings.block(columns), readings.part_of(estimated, columns, torch.float64)
        spread = fit_spread(block.values, expected)
        by_hour = {"spread_by_hour": fit_hours(block, expected, spread)} if model.calibrated else {}
        return {"spread": spread.transpose(1, 2), **by_hour}

    spreads = by_blocks("Spreads", readings, fit)
    model.keep(**spreads | {"spread": spreads["spread"].transpose(1, 2).contiguous()})


def _sampled_rows(model: Method, readings: Readings) -> Rows:
    """All, or of very many readings some steps from all over. Labels are rare, so they get every step."""
    most = _MOST_SCORES // readings.values.shape[1]
    return slice(None) if len(readings) <= most or model._rule.uses_labels else evenly(len(readings), most)


def _rows_of(table: Tensor, rows: Rows, device: torch.device) -> Tensor:
    return torch.tensor(table[rows], device=device) if in_blocks(table) else table[rows]


def counted(
    model: Method, readings: Readings, validation_start: int, sensors: Tensor, rows: Rows = slice(None)
) -> Tensor:
    """Boolean: the readings in these `rows` that set the threshold."""
    device = readings.clock.device
    observed = present(readings.values) if in_blocks(readings.values) else readings.observed
    mask = _rows_of(observed, rows, device) & sensors.to(device)
    if model._rule.uses_labels and validation_start < len(readings):
        mask[:validation_start] = False
    return mask
