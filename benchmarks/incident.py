"""`incident` on Taiwan's crashes, beside the plain rule and itself with parts off, and its time beside `context`'s."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from benchmarks.harness import fit_quietly, print_table, real_data, run_parts, timed
from datamodules import Taiwan, TrafficData
from datamodules.base import InMemory
from datamodules.split import Split
from zoo.evaluation.metrics import evaluate


def speeds_of(data: TrafficData) -> TrafficData:
    return data.select(
        [sensor for sensor, what in zip(data.sensors, data.sites.quantities, strict=True) if what == "speed"]
    )


def judged(split: Split, title: str, name: str, known: TrafficData, **arguments: Any) -> dict[str, object]:
    """What the model was not shown, such as the graph, still counts in the protocol."""
    model = fit_quietly(name, InMemory(known, val=0, test=0), **arguments)
    figures = evaluate(model.detect(split.data.select(known.sensors)), split)
    return {
        "model": title,
        **{f"caught at {budget}": figures[f"caught_at_{budget}"] for budget in (0.1, 0.25, 0.5)},
        "minutes at 0.25": figures["minutes_to_detect_at_0.25"],
        "long queues at 0.25": figures["long_queue_caught_at_0.25"],
        "own threshold: caught": figures["caught"],
        "false alarms": figures["false_alarms_per_place_day"],
    }


def ablations() -> Iterator[dict[str, object]]:
    split = Taiwan(path=str(real_data("taiwan-freeway"))).split
    both, speeds = split.known, speeds_of(split.known)
    yield judged(split, "`incident`", "incident", both)
    yield judged(split, "speed alone", "incident", speeds)
    yield judged(split, "no direction of travel", "incident", replace(both, graph=None))
    yield judged(split, "speed alone, and no direction", "incident", replace(speeds, graph=None))
    yield judged(split, "only the sign `falls`", "incident", replace(speeds, graph=None), without=["fell", "builds"])
    yield judged(split, "`sudden_drop`", "sudden_drop", speeds)


def times() -> Iterator[dict[str, object]]:
    data = Taiwan(path=str(real_data("taiwan-freeway"))).load()
    for title, own in (("speeds and flows", data), ("speeds", speeds_of(data))):
        ours, theirs = (timed(lambda: fit_quietly(name, own).detect(own), 3)[1] for name in ("incident", "context"))  # noqa: B023
        yield {"data": title, "`incident`, s": ours, "`context`, s": theirs, "ratio": ours / theirs}


def crashes() -> None:
    print_table("February's crashes, at false alarms per segment-day", ablations())


def speed() -> None:
    print_table("Fit and score both months", times())


if __name__ == "__main__":
    run_parts(crashes, speed)
