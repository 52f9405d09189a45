"""A training step of `s_dkfn` against the plain version, and the F1 of both on all 207 sensors of METR-LA."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from scipy import sparse

import zoo
from benchmarks.harness import fit_quietly, in_new_process, print_table, real_data, timed
from benchmarks.reference.s_dkfn import PAPER, PlainSDKFN
from datamodules import Graph, Injection, MetrLA, TrafficData
from datamodules.split import Split
from zoo.evaluation.metrics import evaluate


def make(version: str, **arguments: Any) -> Any:
    paper: dict[str, Any] = {} if version == "default" else PAPER
    return PlainSDKFN(**paper, **arguments) if version == "plain" else zoo.create("s_dkfn", **paper, **arguments)


def week(**arguments: Any) -> MetrLA:
    return MetrLA(path=str(real_data("metr-la/los_speed.csv")), **arguments)


def step_seconds(version: str, copies: int) -> float:
    """Forward, backward and Adam on a batch of 64, with `copies` of the network side by side."""
    data = week().load()
    assert data.graph is not None
    graph = Graph.from_adjacency(sparse.block_diag([data.graph.adjacency()] * copies))
    data = TrafficData(np.tile(data.values, copies), data.times, tuple(map(str, range(graph.size))), data.step, graph)
    model = make(version)
    model.prepare(Split.by_time(data, 0, 0), model.device)
    windows, optimizer = model.windows_of(model.readings), model.configure_optimizers()

    def step() -> None:
        optimizer.zero_grad()
        total, count = model.losses(*windows[torch.randint(len(data.times), (64,))]).sum(dim=1)
        (total / count).backward()
        optimizer.step()

    return timed(step, 15 if copies == 1 else 2)[1]


def steps() -> Iterator[dict[str, object]]:
    for copies, versions in ((1, ("plain", "paper", "default")), (10, ("plain", "default"))):
        results = {version: in_new_process(step_seconds, version, copies) for version in versions}
        for version, (seconds, memory) in results.items():
            ratio = results["plain"][0] / seconds
            yield {"sensors": 207 * copies, "version": version, "s": seconds, "speed-up": ratio, "GB": memory}


def accuracy() -> Iterator[dict[str, object]]:
    datamodule = week(inject=Injection("duration", duration=20), seed=0)
    for version in ("plain", "default"):
        torch.manual_seed(0)
        model = fit_quietly(make(version, threshold=800), datamodule, {"max_epochs": 8})
        figures = evaluate(model.detect(datamodule.split.data), datamodule.split)
        yield {"version": version, "F1": figures["f1"], "ROC AUC": figures["roc_auc"]}


if __name__ == "__main__":
    print_table("One training step, batch 64", steps())
    print_table("One week of 207 sensors, drops of 20 steps, threshold 800, 8 epochs", accuracy())
