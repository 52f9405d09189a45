"""A finding's curves, one above the other."""

from typing import Any

import numpy as np
import pandas as pd

from zoo.findings.account import Account
from zoo.findings.finding import INCIDENT, Finding
from zoo.plots.changes import by_sensor
from zoo.plots.corridor import above, of_corridor
from zoo.plots.style import SHADE, Figure, against_usual, label, local, stamp

_MOST_BANDS = 30


def of_finding(account: Account, finding: Finding) -> Figure:
    """Its curves, under the time-space diagram if it has one."""
    road, curves = account.time_space(finding), curves_of(account, finding)
    return curves if road is None else above(of_corridor(road, account.data), curves)


def curves_of(account: Account, finding: Finding) -> Figure:
    """Observed against usual with the finding shaded, and below it a second curve if that tells more."""
    curves = [account.curve(finding)]
    if (second := _second_sensor(account, finding)) is not None:
        curves.append(account.curve(finding, second))
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {
        "height": 120 + 180 * len(curves),
        "hovermode": "x unified",
        "legend": {"x": 1, "xanchor": "right", "y": 0, "yanchor": "bottom", "yref": "container"},
        "xaxis": {"type": "date", "anchor": "y2" if len(curves) > 1 else "y"},
        "shapes": _bands(account, finding, curves[0].frame.index),
        "annotations": [],
    }
    domains: list[list[float]] = [[0, 1]] if len(curves) == 1 else [[0.56, 1], [0, 0.44]]
    for curve, axis, domain in zip(curves, ("", "2"), domains, strict=False):
        frame = curve.frame
        pair = against_usual(local(frame.index), frame["observed"].to_numpy(float), frame["usual"].to_numpy(float))
        traces += [trace | ({"yaxis": "y2", "showlegend": False} if axis else {}) for trace in pair]
        layout[f"yaxis{axis}"] = {"domain": domain, "rangemode": "tozero", "hoverformat": ",.4~r"}
        place = {"xref": "paper", "yref": "paper", "x": 0, "y": domain[1], "xanchor": "left", "yanchor": "bottom"}
        layout["annotations"].append({"text": label(curve.title, 80), "showarrow": False, **place})
    return {"data": traces, "layout": layout}


def _second_sensor(account: Account, finding: Finding) -> int | None:
    """The rise beside a drop, or where an incident began, or another quantity of its place."""
    if finding.cause == "diversion":
        changes = by_sensor(account, finding)
        opposed = np.flatnonzero(changes * changes[0] < 0)
        return int(finding.columns[opposed[0]]) if len(opposed) else None
    if finding.kind != INCIDENT:
        return None
    if finding.origin not in (None, finding.columns[0]):
        return finding.origin
    places = account.data.sites.of
    return next((int(n) for n in np.flatnonzero(places == places[finding.columns[0]]) if n != finding.columns[0]), None)


def _bands(account: Account, finding: Finding, drawn: pd.DatetimeIndex) -> list[dict[str, Any]]:
    """Each span of the finding, as far as it is drawn, and widened to the points that it touches."""
    points, times = local(drawn), account.data.times
    if not len(points):
        return []
    half = np.median(np.diff(points)) / 2 if len(points) > 1 else np.timedelta64(1, "s")
    bands = []
    spans = [(times[first], times[last]) for first, last in finding.spans]
    spans[0] = min(finding.start, spans[0][0]), spans[0][1]  # a change may have begun before the data
    for span in spans:
        ends = np.array([time.tz_localize(None) for time in span], dtype="datetime64[s]")
        if ends[1] >= points[0] and ends[0] <= points[-1] + 2 * half:
            first, last = points[(np.searchsorted(points, ends, side="right") - 1).clip(0)]
            bands.append((stamp(pd.Timestamp(first - half)), stamp(pd.Timestamp(last + half))))
    look = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": SHADE, "line": {"width": 0}}
    return [look | {"x0": x0, "x1": x1, "layer": "below"} for x0, x1 in list(dict.fromkeys(bands))[:_MOST_BANDS]]
