"""Print metrics and the top events."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from zoo.detection import Detection
from zoo.report.text import number, places, printable, span

_TOP_EVENTS = 10
_COUNTS = ("threshold", "readings", "unscored", "flagged", "events", "test_readings")


def console() -> Console:
    """Prints text as it is, and keeps a table's rows whole when the output is not a terminal."""
    plain = Console(markup=False, highlight=False, emoji=False)
    if not plain.is_terminal:
        plain.width = 160
    return plain


def print_summary(found: Detection, metrics: dict[str, Any]) -> None:
    out = console()
    out.print(
        f"\n{metrics['flagged']:,} of {metrics['readings']:,} readings are flagged "
        f"(score above {number(found.threshold)}), in {metrics['events']:,} events."
    )
    if len(found.events):
        out.print(_events(found))
    if "test_readings" in metrics:
        out.print(_accuracy(metrics))


def _events(found: Detection) -> Table:
    table = Table("", "when", "sensors", title="Top events", title_justify="left", box=box.SIMPLE_HEAD)
    for title in ("observed", "expected", "peak score", "severity"):
        table.add_column(title, justify="right")
    for event in found.events.head(_TOP_EVENTS).itertuples():
        table.add_row(
            str(event.event),
            span(event.start, event.end, found.data.step),
            Text(printable(places(event.sensors))),
            *map(number, (event.observed, event.expected, event.peak_score, event.severity)),
        )
    return table


def _accuracy(metrics: dict[str, Any]) -> Table:
    table = Table("metric", f"on {metrics['test_readings']:,} test readings", box=box.SIMPLE_HEAD)
    rows = [(name, name, metrics) for name in metrics if name not in (*_COUNTS, "undefined", "by_rate")]
    rows += [(f"f1 at rate {rate}", "f1", figures) for rate, figures in metrics.get("by_rate", {}).items()]
    for title, name, figures in rows:
        value = figures[name]
        table.add_row(title, f"undefined: {figures['undefined'][name]}" if value is None else f"{value:.3f}")
    return table
