"""`detect` on Münster against the first release, and from a DataFrame against `traffic-anomaly`.

Each run is a new process. TRAFFIC_ZOO_RELEASE names a checkout of the release, and TRAFFIC_ANOMALY_PYTHON the
interpreter of an environment that has that package.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import print_table, real_data, run_parts

_REPEATS = 3
_HERE = Path(__file__).parent
# Start-up is the import of Lightning and of the project's own modules that the command uses, as a first run lists them.
# What is past it ends when the process does.
_COMMAND = """
import importlib, sys, time
began = time.perf_counter()
for name in sys.argv[1].split():
    importlib.import_module(name)
from zoo.cli import main
started, clock = time.perf_counter(), time.time()
del sys.argv[1]
assert main() == 0
print()
print(started - began, clock, "lightning", end=" ")
print(*(name for name in sys.modules if name.partition(".")[0] in ("zoo", "datamodules")))
"""
_FROM_A_FRAME = """
import resource, sys, time
import pandas as pd
import datamodules, zoo, zoo.models.context, zoo.registry, zoo.runtime.trainer
frame = pd.read_parquet(sys.argv[1])
began = time.perf_counter()
model = zoo.create("context")
data = datamodules.read(frame)
zoo.fit(model, data).detect(data).findings
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def _named(variable: str) -> str:
    return os.environ.get(variable) or sys.exit(f"This part needs {variable}; see the top of {Path(__file__).name}.")


def _last_line(*command: str | Path, checkout: str | Path = _HERE.parent) -> list[str]:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    printed = subprocess.run(command, cwd=checkout, env=environment, text=True, capture_output=True, check=False)
    if printed.returncode:
        sys.exit(printed.stderr)
    return printed.stdout.splitlines()[-1].split()


def _detect(checkout: str | Path, modules: list[str]) -> list[str]:
    with TemporaryDirectory() as out:
        arguments = " ".join(modules), "detect", real_data("muenster/hourly.parquet").resolve(), "--out", out
        start, clock, *modules = _last_line(sys.executable, "-c", _COMMAND, *arguments, checkout=checkout)
        return [start, str(time.time() - float(clock)), *modules]


def _against_release() -> Iterator[dict[str, object]]:
    checkouts = {"release 2028e20, without findings": _named("TRAFFIC_ZOO_RELEASE"), "now": str(_HERE.parent)}
    modules = {name: _detect(checkout, [])[2:] for name, checkout in checkouts.items()}
    runs = [[_detect(checkouts[name], modules[name])[:2] for name in checkouts] for _ in range(_REPEATS)]
    best = [[min(float(run[n][part]) for run in runs) for part in (0, 1)] for n in (0, 1)]
    for name, (start, rest) in zip(checkouts, best, strict=True):
        yield {"`detect`": name, "start-up, s": start, "past it, s": rest, "gain": best[0][1] / rest}


def _against_peer() -> Iterator[dict[str, object]]:
    file = real_data("muenster/hourly.parquet").resolve()
    peer = _named("TRAFFIC_ANOMALY_PYTHON"), "-I", str(_HERE / "reference" / "traffic_anomaly_flags.py")
    commands = {"`traffic-anomaly`, to flags": peer, "`context`, to findings": (sys.executable, "-c", _FROM_A_FRAME)}
    best = [
        min(tuple(map(float, _last_line(*command, file))) for _ in range(_REPEATS)) for command in commands.values()
    ]
    for name, (seconds, peak) in zip(commands, best, strict=True):
        row = {"from a DataFrame": name, "s": seconds, "gain": best[0][0] / seconds}
        yield row | {"peak GB": peak * 1024 / 1e9, "share": peak / best[0][1]}


def release() -> None:
    print_table(f"Münster from file to report, best of {_REPEATS}", _against_release())


def peer() -> None:
    print_table(f"Münster, best of {_REPEATS}", _against_peer())


if __name__ == "__main__":
    run_parts(release, peer)
