"""Scores steps as they arrive, each after those before it, as `detect` would score them all at once."""

import numpy as np
import torch

from datamodules.clock import WEEK
from zoo.detector import Detector
from zoo.readings import Readings


class Scorer:
    """`clock`, (H,) wall-clock seconds, and `values`, (H, N), are earlier steps that replace the model's history."""

    learn_every = WEEK

    def __init__(self, model: Detector, clock: np.ndarray | None = None, values: np.ndarray | None = None) -> None:
        self.model, self.history_steps = model, model.history_steps()
        history = model.layout.history
        if clock is None or values is None:
            clock = history.clock.numpy() if history else np.empty(0, dtype=np.int64)
            values = history.values.numpy() if history else np.empty((0, len(model.layout.sensors)))
        self._clock, self._values = clock, values

    def score(self, clock: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (T, N) expected values and scores of new steps."""
        from datamodules.clock import from_wall_clock
        from datamodules.days_off import holiday_mask

        layout, first = self.model.layout, len(self._clock)
        whole, rows = layout._complete(np.concatenate([self._clock, clock]))
        table = np.full((len(whole), len(layout.sensors)), np.nan, dtype=np.float32)
        table[rows[:first]], table[rows[first:]] = self._values, values
        holiday = layout.country and torch.from_numpy(holiday_mask(from_wall_clock(whole), layout.country))
        readings = Readings(torch.from_numpy(table), torch.from_numpy(whole), layout.step, None, holiday, int(rows[first]))
        estimate = self.model._evaluate(readings)
        scores = self.model._scores(readings, estimate)
        kept = slice(max(len(whole) - self.history_steps, 0), None)
        self._clock, self._values = whole[kept], table[kept]
        return estimate.expected.numpy()[rows[first:]], scores.numpy()[rows[first:]]
