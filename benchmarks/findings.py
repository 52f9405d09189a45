"""Whether the findings of `context`, with its defaults, say what happened.

    python -m benchmarks.findings [muenster] [planted] [calm] [kinds] [speed]

TRAFFIC_ANOMALY_PYTHON may name the interpreter of an environment with `traffic-anomaly`, and TRAFFIC_ZOO_RELEASE a
checkout of an earlier release. `findings_truth.real_steps` states what counts as a step in Münster.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, Literal

import holidays
import pandas as pd

from benchmarks.findings_rivals import PEER, change_points, ends_of, peer_points, say_if_peer_is_absent
from benchmarks.findings_speed import detect, speed
from benchmarks.findings_truth import DAY, plant_changes, real_steps
from benchmarks.harness import print_table, real_data, run_parts
from datamodules import AnoLT, read
from datamodules.simulate.plan import CAUSES
from datamodules.simulate.traffic import simulate_traffic, simulate_with_truth

Row = dict[str, Any]

CLOCK_ERRORS = ("2015-05-20", "2015-05-22", "2016-05-20", "2016-05-30")
QUANTITIES: tuple[Literal["flow", "speed"], ...] = ("flow", "speed")
SEEDS = range(5)
PLANTED_SENSORS = 12  # of AnoLT's 58, for each seed


def share(part: int, whole: int) -> str:
    return f"{part} of {whole} ({part / whole:.0%})" if whole else ""


def overlapping(findings: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp, sensor: str | None = None) -> Any:
    during = findings[(findings["start"] <= end) & (findings["end"] >= start)]
    return during if sensor is None else during.loc[[sensor in sensors for sensors in during["sensors"]]]


def on_day(findings: pd.DataFrame, day: Any) -> pd.DataFrame:
    return overlapping(findings, pd.Timestamp(day), pd.Timestamp(day) + DAY - pd.Timedelta(seconds=1))


def in_brief(findings: pd.DataFrame, most: int = 3) -> str:
    """What was said in place of the right thing."""
    said = [
        f"{row.kind} {row.start:%Y-%m-%d} to {row.end:%Y-%m-%d} at {len(row.sensors)}"
        + ("" if pd.isna(row.change) else f" ({row.change:+.0%})")
        for row in findings.head(most).itertuples()
    ]
    return "; ".join(said + [f"{len(findings) - most} more"] * (len(findings) > most)) or "nothing"


def with_peers_best(counts: Mapping[str, Mapping[str, int]], truths: int) -> Iterator[tuple[str, Any]]:
    """Our methods, and of the peer's settings its defaults and two that are chosen with the truth in hand.

    `counts` has, by method, its change `points` and how many of the `truths` it has `matched`.
    """
    yield from ((name, count) for name, count in counts.items() if PEER not in name or name.endswith("defaults"))
    if peers := {name: count for name, count in counts.items() if PEER in name}:
        most = max(peers, key=lambda name: (peers[name]["matched"], -peers[name]["points"]))
        balanced = max(peers, key=lambda name: peers[name]["matched"] / (peers[name]["points"] + truths))
        yield f"{most} (finds the most)", peers[most]
        yield f"{balanced} (best F1)", peers[balanced]


def dated(steps: pd.DataFrame, points: pd.DataFrame) -> pd.Series:
    """For each step, whether its sensor has a change point within 3 days of it."""
    pairs = steps.reset_index().merge(points[["sensor", "time"]], on="sensor", suffixes=("", "_found"))
    near = pairs["time_found"].dt.round("D").between(pairs["earliest"] - 3 * DAY, pairs["time"] + 3 * DAY)
    return steps.index.to_series().isin(pairs["index"][near])


def holiday_rows(findings: pd.DataFrame, years: list[int]) -> Iterator[Row]:
    """A holiday is named if a finding of that kind on its day has its name, in English or German."""
    calendars = [holidays.country_holidays("DE", "NW", years, language=language) for language in ("en_US", "de")]
    given = findings[findings["kind"] == "holiday"]
    for day in sorted(calendars[0]):
        names = "|".join(re.escape(name) for calendar in calendars for name in calendar.get_list(day))
        named = any(re.search(names, text, re.IGNORECASE) for text in on_day(given, day)["text"])
        yield {"day": f"{day:%a %Y-%m-%d}", "holiday": calendars[0][day], "named": named, "sunday": day.weekday() == 6}


def muenster() -> None:
    data = read(real_data("muenster/hourly.parquet"))
    found = detect(data)
    findings = found.findings
    counts = [*findings["kind"].value_counts().items(), ("all findings", len(findings)), ("events", len(found.events))]
    print_table("Münster: findings", ({"kind": kind, "count": count} for kind, count in counts))

    errors = findings[findings["kind"] == "clock error"]
    rows: list[Row] = [{"day": day, "called a clock error": len(on_day(errors, day)) > 0} for day in CLOCK_ERRORS]
    print_table("Münster: the known clock errors", rows)
    known = {index for day in CLOCK_ERRORS for index in on_day(errors, day).index}
    print(f"\nOther clock errors: {in_brief(errors.drop(index=list(known)), 10)}.")

    rows = [row for row in holiday_rows(findings, data.times.year.unique().tolist()) if not row.pop("sunday")]
    print(f"\nDE-NW's holidays that are not on a Sunday: {share(sum(row['named'] for row in rows), len(rows))} named.")
    print_table("Münster: holidays not named", (row for row in rows if not row.pop("named")))

    steps, points = real_steps(data), change_points(found) | peer_points(data)
    # A change of the whole network has ends at every sensor, and may meet a local step by chance.
    local = (findings["kind"] == "lasting change") & (findings["sensors"].map(len) <= len(data.sensors) / 4)
    points["findings at a quarter of the sensors or fewer"] = ends_of(findings[local], data)
    scores = {name: {"matched": int(dated(steps, each).sum()), "points": len(each)} for name, each in points.items()}
    say_if_peer_is_absent()
    print_table(
        "Münster: steps of over 40% that hold for four weeks (the other change points need not be wrong)",
        (
            {"method": name, "within 3 days": share(count["matched"], len(steps)), "change points": count["points"]}
            for name, count in with_peers_best(scores, len(steps))
        ),
    )
    lasting = findings[findings["kind"].isin(["lasting change", "sensor fault"])]
    print_table(
        "Münster: the steps that the findings miss",
        (
            {"sensor": step.sensor, "day": f"{step.time:%Y-%m-%d}", "change": f"{step.change:+.0%}"}
            | {"nearby": in_brief(overlapping(lasting, step.time - 14 * DAY, step.time + 14 * DAY, step.sensor))}
            for step in steps[~dated(steps, points["findings"])].itertuples()
        ),
    )


def judge_change(points: pd.DataFrame, change: Any) -> dict[str, int]:
    """How one planted change shows in the change points.

    It is `one` if its sensor has just two points from 2 days before it to 2 days after, one at each end,
    and these belong together.
    """
    own = points[points["sensor"] == change.sensor]
    own = own[own["time"].between(change.start - 2 * DAY, change.end + 2 * DAY)]
    ends = [bool(((own["time"] - end).abs() <= 2 * DAY).any()) for end in (change.start, change.end)]
    one = all(ends) and len(own) == 2 and own["change"].nunique() == 1
    return {"matched": sum(ends), "both": all(ends), "one": one}


def new_beside(findings: pd.DataFrame, untouched: pd.DataFrame, change: Any) -> pd.DataFrame:
    """Findings of other kinds, led by the changed sensor while it is changed, that the untouched data does not give."""
    during = overlapping(findings[findings["kind"] != "lasting change"], change.start, change.end, change.sensor)
    return during.loc[
        [
            row.sensors[0] == change.sensor
            and row.kind not in set(overlapping(untouched, row.start, row.end, change.sensor)["kind"])
            for row in during.itertuples()
        ]
    ]


def planted() -> None:
    data = replace(AnoLT(path=str(real_data("anolt"))).load(), labels=None)
    untouched = detect(data)
    before = change_points(untouched) | peer_points(data)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    missed, alone, total = [], 0, len(SEEDS) * PLANTED_SENSORS
    for seed in SEEDS:
        changed, truth = plant_changes(data, PLANTED_SENSORS, seed)
        found = detect(changed)
        points = change_points(found)
        # The peer takes each sensor alone, so only those that were changed need another run.
        for name, each in peer_points(changed.select(list(truth["sensor"]))).items():
            points[name] = pd.concat([each, before[name][~before[name]["sensor"].isin(truth["sensor"])]])
        for name, each in points.items():
            counts[name]["points"] += len(each)
            for change in truth.itertuples():
                counts[name].update(judge_change(each, change))
        for change in truth.itertuples():
            one = judge_change(points["findings"], change)["one"]
            alone += one and new_beside(found.findings, untouched.findings, change).empty
            if not one:
                said = overlapping(found.findings, change.start - 2 * DAY, change.end + 2 * DAY, change.sensor)
                row = {"seed": seed, "sensor": change.sensor, "factor": change.factor}
                row |= {"planted": f"{change.start:%Y-%m-%d} to {change.end:%Y-%m-%d}"}
                missed.append(row | {"found": in_brief(said[said["kind"] == "lasting change"])})
    say_if_peer_is_absent()
    print_table(
        f"Changes planted in AnoLT, {PLANTED_SENSORS} for each of {len(SEEDS)} seeds",
        (
            {
                "method": name,
                "exactly one, both ends within 2 days": share(count["one"], total),
                "both ends found": share(count["both"], total),
                "other change points per run": round((count["points"] - count["matched"]) / len(SEEDS)),
                "change points with nothing planted": len(before[name.split(" (")[0]]),
            }
            for name, count in with_peers_best(counts, 2 * total)
        ),
    )
    print(f"\nExactly one, and no new finding of another kind at its sensor meanwhile: {share(alone, total)}.")
    print_table("The planted changes that are not exactly one finding", missed)


def calm_rows() -> Iterator[Row]:
    sizes = ((30, 28, "5min"), (30, 56, "15min"), (4, 112, "15min"), (100, 112, "1h"), (20, 364, "1h"), (30, 364, "1D"))
    for quantity, (sensors, days, step) in product(QUANTITIES, sizes):
        runs = [detect(simulate_traffic(sensors, days, step, quantity, 0, seed=seed)) for seed in SEEDS]
        kinds = Counter(kind for found in runs for kind in found.findings["kind"])
        hundreds = len(runs) * sensors * days / 7 / 100
        yield {
            "data": f"{quantity}, {sensors} sensors, {days} days, {step}",
            "findings": kinds.total() / hundreds,
            "events": sum(len(found.events) for found in runs) / hundreds,
            "findings in all": ", ".join(f"{count} {kind}" for kind, count in kinds.most_common()) or "none",
        }


def calm() -> None:
    print_table(
        f"Simulated without anomalies, with its usual gaps: per 100 sensor-weeks, {len(SEEDS)} seeds", calm_rows()
    )


def telling(findings: pd.DataFrame, thing: Any) -> pd.DataFrame:
    """The findings of the planted thing's kind that meet it in time and place.

    What is network-wide needs half of its sensors, and anything else its worst hit. A lasting change also needs both
    ends within 2 days.
    """
    local = CAUSES[thing.cause].sensors is not None
    met = overlapping(findings[findings["kind"] == thing.kind], thing.start, thing.end)
    met = met.loc[
        [thing.sensors[0] in sensors if local else 2 * len(sensors) >= len(thing.sensors) for sensors in met["sensors"]]
    ]
    if thing.kind == "lasting change":
        return met[((met["start"] - thing.start).abs() <= 2 * DAY) & ((met["end"] - thing.end).abs() <= 2 * DAY)]
    return met


def kinds() -> None:
    tally: dict[tuple[str, str], list[bool]] = defaultdict(list)
    others: dict[str, Counter[str]] = defaultdict(Counter)
    missed: dict[tuple[str, str], Row] = {}
    for quantity, step, seed in product(QUANTITIES, ("15min", "1h"), SEEDS):
        data, truth = simulate_with_truth(30, 126, step, quantity, 0.1, seed=seed, plant="all")
        findings, name, used = detect(data).findings, f"{quantity}, {step}", set()
        for thing in truth.itertuples():
            right = telling(findings, thing)
            tally[thing.cause, name].append(len(right) > 0)
            used.update(right.index[:1])
            if right.empty:
                said = in_brief(overlapping(findings, thing.start, thing.end, thing.sensors[0]))
                row = {"cause": thing.cause, "data": name, "seed": seed, "sensor": thing.sensors[0]}
                row |= {"planted": f"{thing.start:%Y-%m-%d %H:%M} to {thing.end:%Y-%m-%d %H:%M}", "found": said}
                missed.setdefault((thing.cause, name), row)
        others[name].update(findings["kind"].drop(index=list(used)))
    print_table(
        f"Planted by the simulator and found with the right kind: 30 sensors, 126 days, {len(SEEDS)} seeds",
        (
            {"kind": cause.kind, "cause": name}
            | {data: share(sum(tally[name, data]), len(tally[name, data])) for data in others}
            for name, cause in sorted(CAUSES.items(), key=lambda item: item[1].kind)
        ),
    )
    print_table(
        "The other findings, over all seeds: wrong, or a second one for a cause",
        (
            {"data": name, "findings": ", ".join(f"{n} {kind}" for kind, n in count.most_common()) or "none"}
            for name, count in others.items()
        ),
    )
    print_table("The first miss of each cause", missed.values())


if __name__ == "__main__":
    run_parts(muenster, planted, calm, kinds, speed)
