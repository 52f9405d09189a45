"""Reading a long CSV of 20 million rows, against pyarrow on the bare file and against a tenth of the rows."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import in_new_process, print_table, timed
from datamodules.readers import read

SENSORS = 1000


def write(path: Path, rows: int) -> None:
    times = pa.array(pd.date_range("2024-01-01", periods=rows // SENSORS, freq="5min", unit="s").repeat(SENSORS))
    ids = pa.array([f"S{n:04d}" for n in range(SENSORS)]).take(np.arange(rows) % SENSORS)
    table = pa.table({"time": times, "sensor": ids, "flow": np.random.default_rng(0).integers(600, size=rows)})
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))


def seconds(path: Path, bare: bool) -> float:
    return timed(lambda: len(pyarrow.csv.read_csv(path) if bare else read(path).times), 2)[1]


def sizes() -> Iterator[dict[str, object]]:
    with tempfile.TemporaryDirectory() as folder:
        for rows in (2_000_000, 20_000_000):
            write(path := Path(folder, "long.csv"), rows)
            (bare, _), (ours, memory) = (in_new_process(seconds, path, flag) for flag in (True, False))
            yield {"rows": f"{rows:,}", "pyarrow s": bare, "ours s": ours, "ratio": ours / bare, "our GB": memory}


if __name__ == "__main__":
    print_table("A long CSV of time, sensor and flow", sizes())
