"""Metrics that count readings. No point adjustment."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torchmetrics.functional.classification import binary_auroc, binary_average_precision, binary_stat_scores

NO_ANOMALY = "no reading is labelled anomalous"


class Figures(dict[str, Any]):
    """Metrics by name. One that is undefined is None, with the reason under `undefined`."""

    def add(self, name: str, compute: Callable[[], Any], *obstacles: tuple[object, str]) -> None:
        why = next((why for applies, why in obstacles if applies), None)
        self[name] = None if why else float(compute())
        if why:
            self.setdefault("undefined", {})[name] = why

    def join(self, more: "Figures") -> None:
        undefined = self.get("undefined", {}) | more.get("undefined", {})
        self.update(more | ({"undefined": undefined} if undefined else {}))


def reading_metrics(scores: np.ndarray, flags: np.ndarray, labels: np.ndarray) -> Figures:
    """Precision, recall, F1, ROC AUC and average precision of (K,) readings."""
    truth = torch.from_numpy(labels).long()
    hits = false = missed = 0
    if len(truth):
        hits, false, _, missed, _ = binary_stat_scores(torch.from_numpy(flags).long(), truth).tolist()
    # torchmetrics passes scores outside [0, 1] through a sigmoid, which would tie all the large ones.
    ranks = torch.from_numpy(np.unique(scores, return_inverse=True)[1] / max(len(scores), 1))
    none, every = (hits + missed == 0, NO_ANOMALY), (labels.all(), "every reading is labelled anomalous")
    figures = Figures()
    figures.add("precision", lambda: hits / (hits + false), (hits + false == 0, "nothing is flagged"))
    figures.add("recall", lambda: hits / (hits + missed), none)
    figures.add("f1", lambda: 2 * hits / (2 * hits + false + missed), none)
    figures.add("roc_auc", lambda: binary_auroc(ranks, truth), none, every)
    figures.add("average_precision", lambda: binary_average_precision(ranks, truth), none)
    return figures
