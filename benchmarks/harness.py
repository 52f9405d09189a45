"""What the benchmarks share."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def real_data(name: str) -> Path:
    path = Path(os.environ.get("TRAFFIC_ZOO_DATA", "../shared/data")) / name
    if not path.exists():
        sys.exit(f"This benchmark needs {path}; set TRAFFIC_ZOO_DATA to the folder that holds {name}.")
    return path


def release_checkout() -> str | None:
    if not (release := os.environ.get("TRAFFIC_ZOO_RELEASE")):
        print("\nThe release is left out: set TRAFFIC_ZOO_RELEASE to a checkout of it.")
    elif not Path(release, "zoo").is_dir():
        sys.exit(f"TRAFFIC_ZOO_RELEASE names {release}, which is no checkout of traffic-zoo.")
    return release


def fit_quietly(model: Any, data: Any, trainer: Mapping[str, Any] | None = None, **arguments: Any) -> Any:
    """Fit a model, or a new one of that name."""
    import zoo
    from zoo.cli.messages import quieten_lightning

    model = zoo.create(model, **arguments) if isinstance(model, str) else model
    quieten_lightning()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        return zoo.fit(model, data, enable_progress_bar=False, **(trainer or {}))


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The result, and the shortest of the times in seconds."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return result, min(seconds)


def in_new_process(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """The result, and the whole process's peak resident memory in GB (Linux)."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def in_parallel(work: Callable[..., T], jobs: Iterable[tuple[Any, ...]]) -> Iterator[T]:
    """`work(*job)` for each job in order, a process per core. For accuracy, never for times."""
    import torch

    with ProcessPoolExecutor(None, get_context("spawn"), torch.set_num_threads, (1,)) as pool:
        for future in [pool.submit(work, *job) for job in jobs]:
            yield future.result()


def _with_peak(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    result = work(*arguments)
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return result, int(peak.split()[1]) * 1024 / 1e9


def mean_and_spread(values: Iterable[float], digits: int = 3) -> str:
    values = list(values)
    return f"{np.mean(values):.{digits}f}" + (f" ± {np.std(values, ddof=1):.{digits}f}" if len(values) > 1 else "")


def print_table(title: str, rows: Iterable[Mapping[str, object]]) -> None:
    """As Markdown, each row as soon as it is there."""
    print(f"\n{title}\n")
    for position, row in enumerate(rows):
        if position == 0:
            print("| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row.values())
        print("| " + " | ".join(cells) + " |", flush=True)


def run_parts(*parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := [name for name in sys.argv[1:] if name not in by_name]:
        sys.exit(f"There is no part {unknown[0]}; the parts are {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
