"""The last step of every fit, which makes a model ready to score."""

from torch import Tensor

from datamodules.errors import require
from zoo.alarms import thresholds
from zoo.alarms.spread import LEAST_THRESHOLD, fit_spread
from zoo.base.hourly_spread import fit_hours
from zoo.base.method import Method
from zoo.base.scoring import scores_of
from zoo.inputs.readings import Readings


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
    estimate = model._evaluate(readings)
    if estimate.scores is None:
        model.keep(spread=fit_spread(readings.values, estimate.expected))
    if model.calibrated:
        model.keep(spread_by_hour=fit_hours(readings, estimate.expected, model.spread))
    scores = scores_of(model, readings, estimate)
    mask = counted(model, readings, model.validation_start, sensors) & ~scores.isnan()
    require(mask.any(), "No reading is left to set the threshold from; give more data.")
    if model._rule.kind == "budget":
        return model.threshold_within(model._rule.value, scores, readings)
    cutoff = model._rule.apply(scores, readings.labels, mask)
    if cutoff is None:
        cutoff = (thresholds.tail_threshold if model.calibrated else model.auto_threshold)(scores[mask])
        cutoff = max(cutoff, LEAST_THRESHOLD) if estimate.scores is None else cutoff
    return cutoff


def counted(model: Method, readings: Readings, validation_start: int, sensors: Tensor) -> Tensor:
    """(T, N) boolean: the readings that set the threshold."""
    mask = readings.observed & sensors.to(readings.values.device)
    if model._rule.uses_labels and validation_start < len(readings):
        mask[:validation_start] = False
    return mask
