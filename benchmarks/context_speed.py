"""`context` against PyOD's detectors, at scale, and live."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import psutil

from benchmarks.harness import fit_quietly, in_new_process, print_table, real_data, run_parts, timed
from datamodules import AnoLT
from datamodules.simulate.traffic import simulate_traffic
from zoo.leaderboard.peers import PEERS
from zoo.live.watcher import Watcher


def against_peers() -> Iterator[dict[str, object]]:
    datamodule = AnoLT(path=str(real_data("anolt")))
    split = datamodule.split
    ours = timed(lambda: fit_quietly("context", datamodule).detect(split.data), 5)[1]
    yield {"model": "`context`", "s": ours, "ratio": 1.0}
    for name in ("pyod_knn", "pyod_iforest"):
        PEERS[name](AnoLT(path=datamodule.path, keep=1).split, 0)  # imports and compiles
        seconds = timed(lambda: PEERS[name](split, 0))[1]  # noqa: B023
        yield {"model": name, "s": seconds, "ratio": seconds / ours}


def seconds_for(sensors: int, days: int) -> float:
    some = simulate_traffic(86, days, "5min")
    ids = tuple(map(str, range(sensors)))
    data = replace(
        some, values=np.tile(some.values, sensors // 86), sensors=ids, graph=None, coordinates=None, labels=None
    )
    fit_quietly("context", some.during(slice(1000)))
    return timed(lambda: len(fit_quietly("context", data).detect(data).scores))[1]


def at_scale() -> Iterator[dict[str, object]]:
    for sensors, days in ((860, 28), (8600, 28), (860, 280)):
        seconds, memory = in_new_process(seconds_for, sensors, days)
        yield {"sensors": sensors, "days": days, "s": seconds, "GB": memory}


def watching() -> Iterator[dict[str, object]]:
    data = simulate_traffic(10, 362, "5min")
    watcher = Watcher(fit_quietly("context", data.during(slice(4032)), causal=True))
    lines = data.during(slice(4032, 104_032)).to_frame().to_csv().encode().splitlines()
    for first in range(0, len(lines), 250):
        list(watcher.feed(lines[first : first + 250]))
        if first in (10_000, 50_000, 100_000):
            yield {"steps": f"{first:,}", "resident MB": round(psutil.Process().memory_info().rss / 1e6)}


def peers() -> None:
    print_table("Fit and score AnoLT", against_peers())


def scale() -> None:
    print_table("Fit and score, at steps of 5 minutes", at_scale())


def live() -> None:
    print_table("`watch`, 10 sensors", watching())


if __name__ == "__main__":
    run_parts(peers, scale, live)
