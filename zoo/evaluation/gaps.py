"""Hide readings, and see how well a model and the trivial rules fill them. docs/evaluation.md has the protocol."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from datamodules.clock import WEEK, elapsed_steps
from datamodules.data import TrafficData
from datamodules.split import Split
from zoo.evaluation.estimates import Undefined, compare, later_rows, main_columns
from zoo.inputs.readings import Readings

_SHARE = 0.1  # of the readings, hidden in each pattern
_LEAST_STEPS = 2016  # that the model is run on: a week of 5 minutes, or twelve of hours


def imputation_errors(model: Any, split: Split, seed: int = 0, block: int | None = None) -> dict[str, Any]:
    """By the pattern of the gaps. The model runs once, on the end of the data with both patterns hidden.

    Args:
        block: The steps in a block. By default a quarter of a day's, and at least 3.
    """
    data, cycle = split.data, model.layout.cycle_steps
    span = slice(-max(_LEAST_STEPS, 14 * cycle, model.history_steps()), None)
    allowed = (data.observed & _unlearnt(model, split))[span]
    patterns = _hide(allowed, block or max(3, cycle // 4), np.random.default_rng([seed, 2]))
    values = data.values.copy()
    values[span][patterns["scattered"] | patterns["blocks"]] = np.nan
    part = replace(data, values=values).during(span)

    readings = Readings(torch.from_numpy(values), torch.tensor(model.layout.clock_of(data.times)), model.layout.step)
    profile = readings.weekly_median()[readings.slot(WEEK)[span]].numpy()
    estimates = {
        "model": model.detect(part).expected.to_numpy(),
        "interpolation": _interpolate(part.values, part),
        "profile": profile,
        "profile_and_interpolation": profile + _interpolate(part.values - profile, part),
        "constant": np.broadcast_to(part.to_frame().mean().to_numpy(), profile.shape),
    }
    main, named = main_columns(data)
    counted = main if data.labels is None else main & ~data.labels[span]
    errors = {}
    for pattern, hidden in patterns.items():
        cells = hidden & counted
        filled = {name: torch.from_numpy(each[cells]) for name, each in estimates.items()}
        errors[pattern] = compare(torch.from_numpy(data.values[span][cells]), filled)
    if not any(errors.values()):
        raise Undefined("there are too few readings to hide some")
    return named | {pattern: each for pattern, each in errors.items() if each}


def _unlearnt(model: Any, split: Split) -> np.ndarray:
    """Boolean, broadcasts to the data: the readings that the fitted model cannot recall."""
    if (later := later_rows(split.data, split.known)).any():
        return later[:, None]
    if split.training_sensors is not None and model.scores_new_sensors:
        return split.test
    if getattr(model, "solves_afresh", False) and not model.usual_week:
        return split.test if split.test.any() else np.array(True)
    raise Undefined("the model has learnt from every reading, so hold some out, as by `--data.test 0.2`")


def _hide(allowed: np.ndarray, block: int, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Two (T, N) masks within `allowed` that do not overlap. Each sensor's blocks begin at times of their own."""
    steps, sensors = allowed.shape
    tile = (np.arange(steps)[:, None] + random.integers(block, size=sensors)) // block
    blocks = np.take_along_axis(random.random((steps // block + 2, sensors)) < _SHARE, tile, axis=0)
    scattered = ~blocks & (random.random(allowed.shape) < _SHARE / (1 - _SHARE))
    return {"scattered": allowed & scattered, "blocks": allowed & blocks}


def _interpolate(values: np.ndarray, data: TrafficData) -> np.ndarray:
    """Straight lines in time, and level before the first value and after the last."""
    frame = pd.DataFrame(values, elapsed_steps(data.times, data.step))
    return frame.interpolate("index", limit_direction="both").to_numpy()
