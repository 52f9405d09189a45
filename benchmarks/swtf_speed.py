"""One update by size and by rank against its comparisons, and path inference by size: Tables II and III of Xu et al.

Also an update against reading its tensor, and Dodgers against an earlier release.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

from benchmarks.harness import print_table, real_data, release_checkout, run_parts, timed
from benchmarks.pictures import picture
from benchmarks.reference import tucker as plain
from datamodules import TrafficData
from datamodules.simulate.routes import simulate_routes
from zoo.alarms.paths import infer_paths
from zoo.numerics.sliding_tucker import SlidingTucker

WINDOW, UPDATES = 30, 3
CASES = [(links, 10) for links in range(1000, 3001, 500)] + [(3000, rank) for rank in (50, 100, 200, 300, 500)]
AS_ACCURATE = 1.01  # a comparison's error may be this many times ours
OURS = "`swtf`"
# Run in a checkout, where it imports that one's packages. A first, small fit leaves the imports out of the time.
_DODGERS = """
import sys
import numpy as np
from benchmarks.harness import fit_quietly, timed
from datamodules import Dodgers
data = Dodgers(path=sys.argv[1]).load()
fit_quietly("swtf", data.during(slice(900)))
found, seconds = timed(lambda: fit_quietly("swtf", data).detect(data))
np.savez(sys.argv[2], seconds=seconds, scores=found.scores.to_numpy(), flags=found.flags.to_numpy())
"""


def slabs_of(data: TrafficData) -> Tensor:
    """(slots of a day, links, days) of a simulation."""
    return torch.from_numpy(data.values).unflatten(0, (-1, pd.Timedelta(days=1) // data.step)).permute(1, 2, 0)


def update(slabs: Tensor, rank: int) -> dict[str, tuple[float, float]]:
    """Each method's seconds and error for the last window of `slabs`, with its core.

    Ours slides its own window, and the others are handed theirs. DTA has no past to lag behind.
    """
    ranks = (rank, 5, 10)
    first, tensor = (part.transpose(0, 1).contiguous() for part in (slabs[:WINDOW], slabs[-WINDOW:]))
    tucker = SlidingTucker(slabs[:WINDOW].clone(), ranks, spatial=plain.truncated_hosvd(first, ranks, 0)[0][0])

    def push(slab: Tensor) -> plain.Tucker:
        tucker.push(slab)
        return tucker.factors, tucker.core()

    def measure(work: Callable[[], plain.Tucker], repeats: int = 1) -> tuple[float, float]:
        (_, core), seconds = timed(work, repeats)
        return seconds, plain.relative_error(tensor, core)

    earlier = [measure(partial(push, slab))[0] for slab in slabs[WINDOW:-1]]
    before = list(tucker.factors)
    seconds, error = measure(partial(push, slabs[-1]))
    results = {
        OURS: (min(seconds, *earlier), error),
        "plain SWTF": measure(lambda: plain.plain_swtf(tensor, before), 2),
    }
    truncated: dict[str, Callable[[int], plain.Tucker]] = {
        "HOSVD": partial(plain.truncated_hosvd, tensor, ranks),
        "OTA": partial(plain.ota, tensor, ranks),
        "DTA": lambda n: plain.dta(tensor, ranks, n, [tensor.new_zeros(size, size) for size in tensor.shape]),
    }
    for name, work in truncated.items():
        for iterations in range(8):  # the fewest that will do
            results[name] = measure(partial(work, iterations))
            if results[name][1] <= AS_ACCURATE * error:
                break
    return results


def draw(seconds: pd.DataFrame, errors: pd.DataFrame) -> None:
    by_rank = (table.xs(3000, level="links") for table in (seconds, errors.drop(columns="DTA")))
    panels = zip((seconds.xs(10, level="rank"), *by_rank), ("seconds", "seconds", "relative error"), strict=True)
    titles = ("An update at rank 10", "An update of 3,000 links", "The error at 3,000 links")
    with picture("swtf", 1, 3, 3.2) as axes:
        for axis, title, (table, unit) in zip(axes, titles, panels, strict=True):
            for name, line in table.items():
                style = {"color": "black", "ls": "--", "zorder": 3} if name == OURS else {}
                axis.plot(line, marker=".", label=str(name).strip("`"), **style)
            axis.set(title=title, xlabel=table.index.name, ylabel=unit, ylim=(0 if unit == "seconds" else None, None))
        axes[0].legend()


def morning() -> Tensor:
    """The slabs from 06:00, each laid out day by day, as the model hands them over."""
    return slabs_of(simulate_routes(side=28, days=200)[0])[24 : 24 + WINDOW + UPDATES].mT.contiguous().mT


def sweeps() -> None:
    slabs = morning()
    with threadpool_limits(1):  # NumPy's and torch's pools would contend for the cores
        runs = [update(slabs[:, :links].clone(), rank) for links, rank in CASES]
    cases = pd.MultiIndex.from_tuples(CASES, names=["links", "rank"])
    seconds, errors = (
        pd.DataFrame([{name: run[name][part] for name in run} for run in runs], cases) for part in (0, 1)
    )
    for title, table in (
        ("Seconds of an update: 30 slots, 200 days, ranks 5 and 10 for these, float64, one thread", seconds),
        ("As a multiple of ours", seconds.div(seconds[OURS], axis=0)),
        ("The error, over ours", errors.div(errors[OURS], axis=0).sub(1).map("{:+.2%}".format)),
    ):
        print_table(title, table.reset_index().to_dict("records"))
    draw(seconds, errors)


def against_reading(slabs: Tensor, rank: int) -> dict[str, object]:
    """Reading is a sum of all entries. The two take turns, and the best time of each counts."""
    links, ranks = slabs.shape[1], (rank, 5, 10)
    tucker = SlidingTucker(slabs[:WINDOW], ranks, spatial=torch.eye(links, rank, dtype=slabs.dtype))

    def push(slab: Tensor) -> Tensor:
        tucker.push(slab)
        return tucker.core()

    turns = [(timed(tucker.ring.sum)[1], timed(partial(push, slab))[1]) for slab in slabs]
    read, updated = np.min(turns, axis=0)
    return {"links": links, "rank": rank, "reading, s": read, "update, s": updated, "ratio": updated / read}


def reading() -> None:
    slabs = morning()
    with threadpool_limits(1):
        rows = [against_reading(slabs[:, :links].clone(), rank) for links in (1000, 3000) for rank in (3, 10)]
    print_table("An update with its core against reading its tensor once: 30 slots, 200 days, one thread", rows)


def on_dodgers(release: str | None) -> Iterator[dict[str, object]]:
    def run(checkout: str | Path) -> dict[str, np.ndarray]:
        with TemporaryDirectory() as folder:
            result = Path(folder, "result.npz")
            command = [sys.executable, "-c", _DODGERS, str(real_data("dodgers").resolve()), str(result)]
            subprocess.run(command, cwd=checkout, env=os.environ | {"PYTHONPATH": "."}, check=True)
            with np.load(result) as arrays:
                return dict(arrays)

    ours = run(Path(__file__).parent.parent)
    row: dict[str, object] = {"ours, s": float(ours["seconds"])}
    if release:
        theirs = run(release)
        row |= {"the release, s": float(theirs["seconds"]), "speed-up": theirs["seconds"] / ours["seconds"]}
        row["largest difference in scores"] = np.abs(
            np.nan_to_num(ours["scores"]) - np.nan_to_num(theirs["scores"])
        ).max()
        row["flags that differ"] = int((ours["flags"] != theirs["flags"]).sum())
    yield row


def dodgers() -> None:
    print_table("Fitting and scoring Dodgers with the defaults", on_dodgers(release_checkout()))


def inference(side: int) -> dict[str, object]:
    """For the links of the widest planted anomaly."""
    data, planted = simulate_routes(side=side, days=3)
    assert data.paths is not None
    matrix = data.paths.matrix(data.sensors)
    links = max((anomaly.links for anomaly in planted), key=len)
    seconds = {way: timed(partial(infer_paths, matrix, np.sort(links), way))[1] for way in ("best_matched", "integer")}
    return {"links x paths": "{} x {}".format(*matrix.shape), "anomalous links": len(links), **seconds}


def routes() -> None:
    print_table("Seconds of path inference", map(inference, (16, 20, 23, 26, 28)))


def speed() -> None:
    sweeps()
    routes()


if __name__ == "__main__":
    run_parts(sweeps, reading, dodgers, routes)
