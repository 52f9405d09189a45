"""Tables 1 to 4 of Sun et al.: anomalies by duration on METR-LA, and by radius on PEMS08."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import torch

from benchmarks.harness import fit_quietly, in_parallel, mean_and_spread, print_table, real_data, run_parts
from benchmarks.reference.s_dkfn import PAPER
from datamodules import PEMS, Injection, MetrLA, TrafficDataModule
from zoo.alarms.thresholds import best_f1_threshold
from zoo.evaluation.readings import reading_metrics

DURATIONS, RADII = (10, 20, 40, 50), (300, 1000, 3000)
# The paper's loss and learning rates. It gives none for STAWnet, which gets that of the other attention network.
GENTLY, BRISKLY = {"loss": "mse", "learning_rate": 1e-4}, {"loss": "mse", "learning_rate": 1e-3}
ABLATIONS: dict[str, dict[str, Any]] = {
    "TCLSTM": {"branches": "temporal"},
    "GCLSTM": {"branches": "graph"},
    "no encoder-decoder": {"encoder_decoder": False},
}
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "mean of the last 10 steps": ("historical_average", {"period": 1, "window": 10}),
    "`svr`": ("svr", {}),
    "`prophet`": ("prophet", {}),
    "`telemanom`": ("telemanom", GENTLY),
    "`astgcn`": ("astgcn", BRISKLY),
    "`dkfn`": ("dkfn", GENTLY),
    "`stawnet`": ("stawnet", BRISKLY),
    "the paper's network": ("s_dkfn", PAPER | GENTLY),
    "7-day mean": ("historical_average", {}),
    "`s_dkfn`": ("s_dkfn", {}),
}
BEYOND_THE_PAPER = ("7-day mean", "`s_dkfn`")
LONGER = {f"{title}, 40 epochs": MODELS[title] for title in ("the paper's network", "`dkfn`", "`s_dkfn`")}
VARIANTS = {
    **{f"the paper's network, {title}": ("s_dkfn", PAPER | GENTLY | change) for title, change in ABLATIONS.items()},
    **{f"`s_dkfn`, {title}": ("s_dkfn", change) for title, change in ABLATIONS.items()},
    "the paper's network, learning rate 0.002": ("s_dkfn", PAPER),
    "`dkfn`, learning rate 0.002": ("dkfn", {"loss": "mse"}),
    **LONGER,
}
FIGURES = {
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "roc_auc": "ROC AUC",
    "average_precision": "average precision",
    "label_free": "F1, label-free",
    "tuned": "F1, tuned on validation",
}


def measure(name: str, arguments: dict[str, Any], data: TrafficDataModule, epochs: int) -> dict[str, float]:
    """Test figures at the paper's threshold, at the label-free one, and at one tuned on validation labels."""
    torch.manual_seed(data.seed)
    model, split = fit_quietly(name, data, {"max_epochs": epochs}, **arguments), data.split
    scores, labels = model.detect(split.data).scores.to_numpy(), split.data.labels
    assert labels is not None
    test, validation = ~np.isnan(scores) & split.test, ~np.isnan(scores) & ~split.test
    validation[: split.validation_start] = False
    tuned = best_f1_threshold(torch.from_numpy(scores[validation]), torch.from_numpy(labels[validation]))
    at = {
        key: reading_metrics(scores[test], scores[test] > threshold, labels[test])
        for key, threshold in (("f1", 800), ("label_free", model.cutoff), ("tuned", tuned))
    }
    return {**at["f1"], **{key: figures["f1"] for key, figures in at.items()}}


def metr_la(title: str, direction: Any, duration: int, seed: int) -> dict[str, float]:
    path = str(real_data("metr-la/metr-la-10-sensors.h5"))
    inject = Injection("duration", duration=duration, direction=direction)
    data = MetrLA(path, since="2012-05-01", until="2012-06-01", inject=inject, seed=seed)
    name, arguments = (MODELS | VARIANTS)[title]
    return measure(name, arguments, data, 40 if title in LONGER else 8)


def pems(title: str, whole: bool, radius: int, seed: int) -> dict[str, float]:
    """All of PEMS08, or three weeks of the 30 sensors nearest to the one with the most neighbours."""
    where: dict[str, Any] = {"path": str(real_data("pems/pems08_288_62_170.mat")), "missing": 0}
    if not whole:
        loaded = PEMS(**where).load()
        assert loaded.graph is not None
        hops = loaded.graph.hops_from(int(np.bincount(loaded.graph.edge_index.ravel()).argmax()))
        where |= {"keep": [loaded.sensors[n] for n in hops.argsort(kind="stable")[:30]], "until": "2016-07-22"}
    name, arguments = MODELS[title]
    arguments = arguments | {"score": "standardised"}
    arguments |= {"seasons": [["1D", 7], ["7D", 3]]} if title == "`s_dkfn`" else {}
    return measure(name, arguments, PEMS(**where, inject=Injection("radius", 100, 12, radius=radius), seed=seed), 6)


def compare(
    work: Any, titles: Collection[str], setting: object, columns: tuple[int, ...], keys: Iterable[str], seeds: int = 1
) -> Iterator[dict[str, object]]:
    """A row per figure and model, with a column per duration or radius."""
    jobs = [(title, setting, column, seed) for title in titles for column in columns for seed in range(seeds)]
    runs = dict(zip(jobs, in_parallel(work, jobs), strict=True))
    for key in keys:
        for title in titles:
            values = [[runs[title, setting, column, seed][key] or 0 for seed in range(seeds)] for column in columns]
            cells = {str(column): mean_and_spread(row) for column, row in zip(columns, values, strict=True)}
            yield {"figure": FIGURES[key], "model": title, "seeds": seeds, **cells, "mean": f"{np.mean(values):.3f}"}


def duration() -> None:
    keys = ("f1", "precision", "recall", "roc_auc", "label_free")
    print_table("Drops by duration", compare(metr_la, MODELS, "drops", DURATIONS, keys, seeds=3))


def variants() -> None:
    keys = ("f1", "roc_auc", "label_free")
    print_table("Drops and surges", compare(metr_la, BEYOND_THE_PAPER, "mixed", DURATIONS, keys))
    print_table("Ablations and budgets", compare(metr_la, VARIANTS, "drops", (40,), keys))


def radius() -> None:
    keys = ("tuned", "roc_auc", "label_free")
    print_table("30 sensors of PEMS08, by radius", compare(pems, MODELS, False, RADII, keys, seeds=3))


def whole() -> None:
    keys = ("label_free", "tuned", "roc_auc", "average_precision")
    print_table("All of PEMS08, by radius", compare(pems, BEYOND_THE_PAPER, True, RADII, keys))


if __name__ == "__main__":
    run_parts(duration, variants, radius, whole)
