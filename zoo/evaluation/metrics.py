"""Metrics over the scored readings under a mask. No point adjustment."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torchmetrics.functional.classification import binary_auroc, binary_average_precision, binary_stat_scores

from datamodules.clock import DAY, elapsed_steps, wall_clock
from datamodules.split import Split
from zoo.alarms.events import group_flags, group_readings
from zoo.detection import Detection

_NO_ANOMALY = "no reading is labelled anomalous"


class _Figures(dict[str, Any]):
    """Metrics by name. One that is undefined is None, with the reason under `undefined`."""

    def add(self, name: str, compute: Callable[[], Any], *obstacles: tuple[object, str]) -> None:
        why = next((why for applies, why in obstacles if applies), None)
        self[name] = None if why else float(compute())
        if why:
            self.setdefault("undefined", {})[name] = why


def evaluate(found: Detection, split: Split | None = None) -> dict[str, Any]:
    """What goes into `metrics.json`. With a split, accuracy is that of its test part."""
    data, scores, flags = found.data, found.scores.to_numpy(), found.flags.to_numpy()
    scored = ~np.isnan(scores)
    figures = _Figures()
    if data.labels is not None and (split is None or split.test.any()):
        mask = scored if split is None else scored & split.test
        figures = reading_metrics(scores[mask], flags[mask], data.labels[mask])
        _add_event_metrics(figures, found, data.labels & mask, mask)
        figures["test_readings"] = int(mask.sum())
        if split is not None and split.rates is not None:
            by_rate = {}
            for rate in np.unique(split.rates[split.test]):
                part = mask & (split.rates == rate)
                by_rate[f"{rate:g}"] = reading_metrics(scores[part], flags[part], data.labels[part])
            f1s = [each["f1"] for each in by_rate.values()]
            figures.add("mean_f1", lambda: np.mean(f1s), (None in f1s, "F1 is undefined at a sampling rate"))
            figures["by_rate"] = by_rate
    return {
        **figures,
        "threshold": found.threshold,
        "readings": int(data.observed.sum()),
        "unscored": int((data.observed & ~scored).sum()),
        "flagged": int(flags.sum()),
        "events": len(found.events),
    }


def reading_metrics(scores: np.ndarray, flags: np.ndarray, labels: np.ndarray) -> _Figures:
    """Precision, recall, F1, ROC AUC and average precision of (K,) readings."""
    truth = torch.from_numpy(labels).long()
    hits = false = missed = 0
    if len(truth):
        hits, false, _, missed, _ = binary_stat_scores(torch.from_numpy(flags).long(), truth).tolist()
    # torchmetrics passes scores outside [0, 1] through a sigmoid, which would tie all the large ones.
    ranks = torch.from_numpy(np.unique(scores, return_inverse=True)[1] / max(len(scores), 1))
    none, every = (hits + missed == 0, _NO_ANOMALY), (labels.all(), "every reading is labelled anomalous")
    figures = _Figures()
    figures.add("precision", lambda: hits / (hits + false), (hits + false == 0, "nothing is flagged"))
    figures.add("recall", lambda: hits / (hits + missed), none)
    figures.add("f1", lambda: 2 * hits / (2 * hits + false + missed), none)
    figures.add("roc_auc", lambda: binary_auroc(ranks, truth), none, every)
    figures.add("average_precision", lambda: binary_average_precision(ranks, truth), none)
    return figures


def _add_event_metrics(figures: _Figures, found: Detection, labels: np.ndarray, mask: np.ndarray) -> None:
    data, flags = found.data, found.flags.to_numpy() & mask
    rows, columns, group, size = group_readings(data, labels)
    minutes = elapsed_steps(data.times, data.step)[rows] * data.step.total_seconds() / 60
    began, noticed = np.full((2, size), np.inf)
    np.minimum.at(began, group, minutes)
    np.minimum.at(noticed, group, np.where(flags[rows, columns], minutes, np.inf))
    hit = np.isfinite(noticed)
    none = (size == 0, _NO_ANOMALY)
    figures.add("event_recall", hit.mean, none)
    figures.add("detection_delay_minutes", (noticed - began)[hit].mean, none, (not hit.any(), "no event is found"))

    rows, columns, group, size = group_flags(data, flags, found.scores.to_numpy(), found.threshold)
    false_alarms = size - len(np.unique(group[labels[rows, columns]]))
    sensor_days = mask.sum() / len(np.unique(wall_clock(data.times) % DAY))
    figures.add(
        "false_alarms_per_sensor_day",
        lambda: false_alarms / sensor_days,
        (not sensor_days, "nothing is scored"),
    )
