"""The published ways to judge a model on the labelled datasets. Each takes (T, N) scores."""

import numpy as np
import pandas as pd
import torch

from datamodules.data import TrafficData
from zoo.alarms.thresholds import best_f1_threshold
from zoo.evaluation.readings import reading_metrics

TOP_PERCENTS = (0.014, 0.07, 0.14, 0.3, 0.7, 1, 2, 3)


def per_sensor_oracle(scores: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """AnoLT's: each sensor gets the threshold with the best F1 on these very readings, which is an oracle.

    `oracle_f1` is the harmonic mean of the sensors' mean precision and mean recall.
    A sensor without an anomaly is left out.
    """
    figures = []
    for own, marks in zip(scores.T, labels.T, strict=True):
        own, marks = own[~np.isnan(own)], marks[~np.isnan(own)]
        if marks.any() and not marks.all():
            each = reading_metrics(own, own > best_f1_threshold(torch.from_numpy(own), torch.from_numpy(marks)), marks)
            figures.append([each["precision"], each["recall"], each["roc_auc"]])
    if not figures:
        return {}
    precision, recall, auc = np.mean(figures, axis=0)
    return {"oracle_f1": float(2 * precision * recall / (precision + recall)), "mean_roc_auc": float(auc)}


def peak_scores(scores: np.ndarray, data: TrafficData, events: pd.DataFrame) -> np.ndarray:
    """Each listed event's highest score, at its `sensors` from its `start` to its `end` inclusive, or NaN."""
    frame = data.frame_of(scores)
    cells = (frame.loc[event.start : event.end, frame.columns.isin(event.sensors)] for event in events.itertuples())
    return np.array([each.max(axis=None) if each.size else np.nan for each in cells], dtype=float)


def found_in_top(scores: np.ndarray, data: TrafficData, events: pd.DataFrame) -> dict[str, float]:
    """NYC's: the listed events with a reading among the top K% of all, for eight values of K, and their sum."""
    ranked, peaks = np.sort(scores[~np.isnan(scores)])[::-1], peak_scores(scores, data, events)
    # A reading that ties with the first one outside the top does not count.
    found = {
        f"found_in_top_{share:g}%": float((peaks > ranked[int(share / 100 * len(ranked))]).sum())
        for share in TOP_PERCENTS
    }
    return {"found_in_sum": sum(found.values()), **found}
