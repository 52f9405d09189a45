"""The time that findings take, against events, and as the data grows."""

import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import fit_quietly, print_table, real_data, release_checkout, timed
from datamodules import TrafficData, read
from datamodules.simulate.traffic import simulate_traffic
from zoo.result import Detection

_REPEATS = 3
# Run in the release's checkout, where it imports the release's packages.
_RELEASED_EVENTS = """
import sys
from dataclasses import replace
from benchmarks.harness import fit_quietly, timed
from datamodules import read
data = read(sys.argv[1])
found = fit_quietly("context", data).detect(data)
print(timed(lambda: replace(found).events, int(sys.argv[2]))[1])
"""


def seconds(found: Detection, table: str) -> float:
    """The best time for `findings` or `events`, each time on a copy that has nothing cached."""
    return timed(lambda: getattr(replace(found), table), _REPEATS)[1]


def detect(data: TrafficData) -> Detection:
    return fit_quietly("context", data).detect(data)


def against_events(release: str | None) -> Iterator[dict[str, object]]:
    with TemporaryDirectory() as folder:
        simulated = Path(folder, "simulated.parquet")
        simulate_traffic(100, 112, plant="all").to_frame().to_parquet(simulated)
        for name, path in (("Münster", real_data("muenster/hourly.parquet")), ("simulated", simulated)):
            found = detect(read(path))
            findings, events = seconds(found, "findings"), seconds(found, "events")
            row = {"data": name, "readings": f"{found.data.values.size:,}", "findings, s": findings}
            row |= {"events, s": events, "ratio": findings / events}
            if release:
                command = [sys.executable, "-c", _RELEASED_EVENTS, str(path.resolve()), str(_REPEATS)]
                printed = subprocess.check_output(command, cwd=release, env=os.environ | {"PYTHONPATH": "."}, text=True)
                released = float(printed.split()[-1])
                row |= {"the release's events, s": released, "ratio to these": findings / released}
            yield row


def growth() -> Iterator[dict[str, object]]:
    """Incidents keep their rate per sensor, so the large data also has ten times as many."""
    first = None
    for sensors, days in ((50, 112), (500, 112), (50, 1120)):
        data = simulate_traffic(sensors, days, "30min", incidents_per_day=sensors / 50, plant="all")
        taken = seconds(detect(data), "findings")
        first = first or taken
        yield {"sensors": sensors, "days": days, "findings, s": taken, "times the first": taken / first}


def speed() -> None:
    print_table(f"Findings against events, best of {_REPEATS}", against_events(release_checkout()))
    print_table("Ten times the data", growth())
