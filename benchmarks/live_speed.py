"""`watch --state`, a step at a time through a pipe. TRAFFIC_ZOO_RELEASE may name a checkout of an earlier release."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import psutil

from benchmarks.harness import print_table, run_parts
from datamodules.simulate.traffic import simulate_traffic

HERE = str(Path(__file__).parent.parent)
_DAYS, _WARM_UP = 28, 3
_FIT = (
    "import datamodules, pandas, zoo;"
    "data = datamodules.TrafficData.from_frame(pandas.read_parquet('history.parquet'));"
    "zoo.fit(zoo.create('context', causal=True), data, enable_progress_bar=False).save('model.ckpt')"
)


def per_step(checkout: str, sensors: int, steps: int) -> tuple[float, float]:
    """The mean seconds and bytes written, with causal `context` at steps of 5 minutes, from midnight."""
    frame = replace(simulate_traffic(sensors, _DAYS + 2, "5min", gaps=0), labels=None).to_frame()
    header, *lines = frame[288 * _DAYS - _WARM_UP :][: _WARM_UP + steps + 1].to_csv().splitlines(keepends=True)
    with tempfile.TemporaryDirectory() as folder:
        frame[: 288 * _DAYS - _WARM_UP].to_parquet(Path(folder, "history.parquet"))
        where = {"cwd": folder, "env": os.environ | {"PYTHONPATH": checkout}, "stderr": subprocess.DEVNULL}
        subprocess.run([sys.executable, "-c", _FIT], check=True, **where)  # type: ignore[call-overload]
        command = [sys.executable, "-m", "zoo.cli", "watch", "model.ckpt", "--state", "state", "--scores"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, **where) as process:  # type: ignore[call-overload]
            marks = []
            process.stdin.write(header)
            for line in lines:
                process.stdin.write(line)
                process.stdin.flush()
                while not (answer := process.stdout.readline()).startswith('{"status": "scores"'):
                    json.loads(answer)
                marks.append((time.perf_counter(), psutil.Process(process.pid).io_counters().write_chars))
            process.kill()
    (began, before), (ended, after) = marks[_WARM_UP], marks[-1]
    return (ended - began) / steps, (after - before) / steps


def row(title: str, sensors: int, figures: tuple[float, float], against: float) -> dict[str, object]:
    return {
        "": title,
        "sensors": sensors,
        "ms a step": 1e3 * figures[0],
        "kB written": round(figures[1] / 1e3),
        "ratio": figures[0] / against,
    }


def against_release() -> Iterator[dict[str, object]]:
    ours = per_step(HERE, 1000, 288)
    yield row("now", 1000, ours, ours[0])
    if release := os.environ.get("TRAFFIC_ZOO_RELEASE"):
        yield row("the release", 1000, per_step(release, 1000, 12), ours[0])


def at_scale() -> Iterator[dict[str, object]]:
    few = per_step(HERE, 860, 288)
    yield row("now", 860, few, few[0])
    yield row("now", 8600, per_step(HERE, 8600, 288), few[0])


def release() -> None:
    print_table("A day's steps, with their scores printed", against_release())


def scale() -> None:
    print_table("Ten times the sensors", at_scale())


if __name__ == "__main__":
    run_parts(release, scale)
