"""The report's figures, as Plotly's plain dictionaries."""

import html
from typing import Any

import numpy as np
import pandas as pd

from datamodules.clock import elapsed_steps
from zoo.detection import Detection
from zoo.evaluation import patterns
from zoo.panels import Panel

Figure = dict[str, Any]

DROP, SURGE, INK, MUTED = "#1f66a8", "#c8402b", "#1d2733", "#8a97a6"
_SIGNED = [[0, DROP], [0.4, "#e6eef6"], [0.5, "#f7f8fa"], [0.6, "#f8eae6"], [1, SURGE]]
_FLAGGED = [
    [0, DROP],
    [0.245, "#5f97c8"],
    [0.27, "#e4edf6"],
    [0.5, "#fff"],
    [0.73, "#f9e9e5"],
    [0.755, "#dd8272"],
    [1, SURGE],
]
_MOST_ROWS, _MOST_COLUMNS, _MOST_POINTS = 200, 900, 2000
_WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def label(text: object, most: int = 200) -> str:
    """Plotly reads tags and templates in its labels, so a user's text is escaped."""
    text = str(text)
    return html.escape(text if len(text) <= most else f"{text[: most - 1]}…", quote=False).replace("%{", "%&#123;")


def numbers(array: Any, digits: int = 5) -> list[Any]:
    """To so many significant digits, with None for NaN."""
    array = np.asarray(array, dtype=np.float64)
    if array.ndim > 1:
        return [numbers(row, digits) for row in array]
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in array.tolist()]


def stamps(times: pd.DatetimeIndex) -> list[str]:
    """On the local clock."""
    return times.strftime("%Y-%m-%d %H:%M:%S").tolist()


def heatmap(found: Detection) -> Figure:
    """Each cell shows the highest score among the readings that it covers, with that reading's sign."""
    data, scores = found.data, found.scores.to_numpy()
    totals = np.where(found.flags.to_numpy(), scores, 0).sum(axis=0)
    shown = np.sort(np.argsort(-totals, kind="stable")[:_MOST_ROWS])
    sign = np.where(data.values[:, shown] < found.expected.to_numpy()[:, shown], -1, 1)
    relative = np.clip(scores[:, shown] / (abs(found.threshold) or 1), 0, 99) * sign

    tick = elapsed_steps(data.times, data.step)
    tick = np.cumsum(np.diff(tick, prepend=0).clip(max=max(len(tick) // 4, 1)))  # a hole of years is cut short
    width = tick[-1] // _MOST_COLUMNS + 1
    bins, first = np.unique(tick // width, return_index=True)
    high, low = np.fmax.reduceat(relative, first), np.fmin.reduceat(relative, first)
    cells = np.full((bins[-1] + 1, len(shown)), np.nan)
    cells[bins] = np.where(high >= -low, high, low)
    times = pd.Series(data.times[first].tz_localize(None), bins).reindex(range(len(cells))).interpolate()
    names = [label(data.sensors[column], 34) for column in shown]
    ticks = list(range(0, len(shown), -(-len(shown) // 36)))
    trace = {
        "type": "heatmap",
        "x": stamps(pd.DatetimeIndex(times)),
        "y": [f"{name}{' ' * names[:row].count(name)}" for row, name in enumerate(names)],
        "z": numbers(cells.T.round(2)),
        "zmin": -2,
        "zmax": 2,
        "colorscale": _FLAGGED,
        "hoverongaps": False,
        "hovertemplate": "%{y}<br>%{x}<br>%{z} x the threshold<extra></extra>",
        "colorbar": {
            "tickvals": [-2, -1, 0, 1, 2],
            "ticktext": ["far lower", "flagged", "usual", "flagged", "far higher"],
            "thickness": 12,
        },
    }
    layout = {
        "yaxis": {"type": "category", "autorange": "reversed", "tickvals": ticks, "showgrid": False},
        "xaxis": {"showgrid": False},
    }
    return {"data": [trace], "layout": layout | {"height": min(640, 170 + 14 * len(shown)), "plot_bgcolor": "#d5d9df"}}


def by_hour(found: Detection) -> Figure:
    counts = patterns.by_time(found).groupby(["weekday", "hour"])[["flagged", "readings"]].sum()
    shares = (100 * counts["flagged"] / counts["readings"]).unstack().reindex(range(7))
    if shares.shape[1] < 2:
        bars = {"type": "bar", "x": _WEEKDAYS, "y": numbers(shares.mean(axis=1)), "marker": {"color": DROP}}
        return {"data": [bars], "layout": {"height": 280, "yaxis": {"title": {"text": "% flagged"}}}}
    trace = {
        "type": "heatmap",
        "x": shares.columns.tolist(),
        "y": _WEEKDAYS,
        "z": numbers(shares),
        "zmin": 0,
        "colorscale": [[0, "#f7f8fa"], [1, INK]],
        "xgap": 2,
        "ygap": 2,
        "hoverongaps": False,
        "hovertemplate": "%{y} %{x}:00<br>%{z:.2f}% flagged<extra></extra>",
        "colorbar": {"ticksuffix": "%", "thickness": 12},
    }
    axes = {
        "yaxis": {"autorange": "reversed", "showgrid": False},
        "xaxis": {"title": {"text": "hour"}, "dtick": 2, "showgrid": False, "zeroline": False},
    }
    return {"data": [trace], "layout": axes | {"height": 280}}


def precision_recall(found: Detection, tested: np.ndarray, metrics: dict[str, Any]) -> Figure | None:
    scores, labels = found.scores.to_numpy(), found.data.labels
    mask = ~np.isnan(scores) & tested
    if labels is None or not labels[mask].any():
        return None
    scores, labels = scores[mask], labels[mask]
    positives = np.sort(scores[labels])
    cuts = np.unique(positives[np.linspace(0, len(positives) - 1, 300).astype(int)])[::-1]
    hits, said = (len(each) - np.searchsorted(each, cuts) for each in (positives, np.sort(scores)))
    curve = {
        "x": numbers(hits / len(positives)),
        "y": numbers(hits / said),
        "mode": "lines",
        "name": "every threshold",
        "line": {"color": DROP},
    }
    chosen = {
        "x": [metrics["recall"]],
        "y": [metrics["precision"]],
        "mode": "markers",
        "name": "this threshold",
        "marker": {"color": SURGE, "size": 10},
    }
    axes = {
        f"{axis}axis": {"title": {"text": name}, "range": [0, 1.02]}
        for axis, name in (("x", "recall"), ("y", "precision"))
    }
    return {"data": [curve, chosen], "layout": axes | {"height": 340}}


def of_panel(panel: Panel) -> Figure:
    content = panel.content
    if panel.kind == "matrix":
        limit = float(np.abs(content.to_numpy()).max()) or 1.0
        x, y = ([label(name) for name in axis] for axis in (content.columns, content.index))
        trace = {
            "type": "heatmap",
            "x": x,
            "y": y,
            "z": numbers(content),
            "zmin": -limit,
            "zmax": limit,
            "colorscale": _SIGNED,
            "colorbar": {"thickness": 12},
        }
        return {
            "data": [trace],
            "layout": {
                "height": 520,
                "xaxis": {"type": "category"},
                "yaxis": {"type": "category", "autorange": "reversed"},
            },
        }
    content = content.iloc[:: len(content) // _MOST_POINTS + 1]
    x = (
        stamps(content.index)
        if isinstance(content.index, pd.DatetimeIndex)
        else [label(each) for each in content.index]
    )
    traces = [
        {
            "x": x,
            "y": numbers(column),
            "name": label(name),
            "mode": "markers" if column.isna().mean() > 0.5 else "lines",
            "line": {"width": 1.4},
        }
        for name, column in content.items()
    ]
    return {"data": traces, "layout": {"height": 340, "colorway": [INK, DROP, SURGE, MUTED]}}


def event_series(found: Detection, event: Any) -> dict[str, Any]:
    """The peak sensor around an event, and when each of its sensors was first flagged."""
    data = found.data
    first, last, peak = (data.times.get_loc(time) for time in (event.start, event.end, event.peak_time))
    margin = max(last - first + 1, 14, min(72, pd.Timedelta(hours=8) // max(data.step, pd.Timedelta(seconds=1))))
    rows = np.arange(max(0, first - margin), min(len(data.times), last + margin + 1))
    rows = np.union1d(rows[:: len(rows) // 300 + 1], [peak])
    column = data.sensors.index(event.peak_sensor)
    flags = found.flags.to_numpy()
    series: dict[str, Any] = {
        "sensor": label(event.peak_sensor),
        "span": stamps(data.times[[first, last]]),
        "x": stamps(data.times[rows]),
        "observed": numbers(data.values[rows, column]),
        "expected": numbers(found.expected.to_numpy()[rows, column]),
        "flagged": np.flatnonzero(flags[rows, column]).tolist(),
    }
    if data.coordinates is not None:
        members = found.flags.columns.get_indexer(event.sensors[:1000])
        began = data.times[first + flags[first : last + 1, members].argmax(axis=0)] - event.start
        series["spread"] = {"sensors": members.tolist(), "minutes": numbers(began.total_seconds() / 60)}
    return series
