"""Live scoring, with and without learning on.

python -m benchmarks.live_learning [muenster] [speed]
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

import zoo
from benchmarks.findings import CLOCK_ERRORS
from benchmarks.harness import fit_quietly, print_table, real_data, run_parts
from datamodules import TrafficData, read
from datamodules.clock import wall_clock
from datamodules.days_off import holiday_mask
from datamodules.simulate.traffic import simulate_traffic
from zoo.live.scorer import Scorer

WEEK_HOURS, FITTED_WEEKS = 168, 8
PLANTED_HOURS, PLANTED_EACH_WEEK, LATE_WEEKS = 3, 20, 26
CUTS = (0.5, 0.25)  # the shares of the traffic that planted incidents take away


def ordinary(times: pd.DatetimeIndex) -> np.ndarray:
    """Outside public holidays, the Christmas weeks (21 December to 6 January) and the days with a wrong clock."""
    christmas = ((times.month == 12) & (times.day >= 21)) | ((times.month == 1) & (times.day <= 6))
    return ~(holiday_mask(times, "DE-NW") | christmas | times.normalize().isin(pd.DatetimeIndex(CLOCK_ERRORS)))


def plant(data: TrafficData, cut: float) -> tuple[np.ndarray, list[tuple[slice, int]]]:
    """The values with incidents by day in the last weeks, and where those are."""
    random, values, places = np.random.default_rng(0), data.values.copy(), []
    starts = np.flatnonzero(ordinary(data.times) & (data.times.hour >= 7) & (data.times.hour <= 17))
    starts = starts[starts >= len(values) - LATE_WEEKS * WEEK_HOURS]
    for start in random.choice(starts, LATE_WEEKS * PLANTED_EACH_WEEK):
        rows = slice(start, start + PLANTED_HOURS)
        if len(columns := np.flatnonzero((values[rows] > 0).all(axis=0))):
            places.append((rows, int(random.choice(columns))))
            values[places[-1]] = np.round(values[places[-1]] * (1 - cut))
    return values, places


def replay(path: Path, clock: np.ndarray, values: np.ndarray, learns: bool) -> tuple[np.ndarray, pd.DataFrame]:
    """The flags, and for each step the threshold and the process's resident memory."""
    scorer, flags, notes = Scorer(zoo.load(path)), np.ones(values.shape, dtype=bool), np.ones((len(clock), 2))
    for first in range(0, len(clock), WEEK_HOURS):
        week, cutoff = slice(first, first + WEEK_HOURS), scorer.model.cutoff or 0.0
        flags[week] = scorer.score(clock[week], values[week])[1] > cutoff
        if learns:
            scorer.learn(clock[week], values[week])
        notes[week] = cutoff, psutil.Process().memory_info().rss / 1e6
    return flags, pd.DataFrame(notes, columns=["threshold", "MB"])


def muenster() -> None:
    whole, fitted = read(real_data("muenster/hourly.parquet")), FITTED_WEEKS * WEEK_HOURS
    data = whole.during(slice(fitted, None))
    model = fit_quietly("context", whole.during(slice(fitted)), causal=True)
    data = data.select(list(model.layout.sensors))
    clock, counted = wall_clock(data.times), data.observed & ordinary(data.times)[:, None]
    months = data.times.strftime("%Y-%m")
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder) / "model.ckpt")
        (learning, notes), (frozen, _) = (replay(path, clock, data.values, learns) for learns in (True, False))

        def by_month() -> Iterator[dict[str, Any]]:
            for month in months.unique():
                rows = months == month
                shares = [100 * float(flags[rows][counted[rows]].mean()) for flags in (frozen, learning)]
                last = notes[rows].iloc[-1]
                yield {"month": month, "% flagged": shares[0], "% flagged, learning": shares[1], **last}

        def caught(cut: float) -> dict[str, Any]:
            values, places = plant(data, cut)
            row: dict[str, Any] = {"traffic taken": f"{cut:.0%}", "planted": len(places)}
            for name, learns, unplanted in (("", False, frozen), (", learning", True, learning)):
                flags = replay(path, clock, values, learns)[0]
                row[f"% caught{name}"] = 100 * float(np.mean([flags[place].any() for place in places]))
                row[f"% by chance{name}"] = 100 * float(np.mean([unplanted[place].any() for place in places]))
            return row

        print_table(f"Münster, causal context fitted on {FITTED_WEEKS} weeks: the ordinary days", by_month())
        print_table(f"Incidents of {PLANTED_HOURS} hours in the last {LATE_WEEKS} weeks", map(caught, CUTS))


def step_time(name: str, sensors: int, **arguments: Any) -> dict[str, Any]:
    """After a full history, a day, a step at a time."""
    data, daily = simulate_traffic(sensors, 29, "5min", "speed" if name == "incident" else "flow"), 288
    model = fit_quietly(name, data.during(slice(4 * daily)), **arguments)
    clock, values, first = wall_clock(data.times), data.values, len(data.times) - daily
    scorer = Scorer(model, clock[: first - 1], values[: first - 1])
    scorer.score(clock[first - 1 : first], values[first - 1 : first])
    began = time.process_time()
    for row in range(first, len(clock)):
        scorer.score(clock[row : row + 1], values[row : row + 1])
    each = (time.process_time() - began) / daily
    return {"model": name + (", revision 1" if "revision" in arguments else ""), "sensors": sensors, "ms": 1e3 * each}


def speed() -> None:
    cases: list[tuple[str, int, dict[str, Any]]] = [("context", size, {"causal": True}) for size in (860, 1000, 8600)]
    cases += [("context", 1000, {"causal": True, "revision": 1}), ("incident", 1000, {}), ("profile", 1000, {})]
    print_table("Processor time for a step of 5 minutes", (step_time(name, size, **more) for name, size, more in cases))


if __name__ == "__main__":
    run_parts(muenster, speed)
