"""Print metrics and the top events."""

from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from datamodules.errors import printable
from zoo.detection import Detection
from zoo.findings.words import number, places, span
from zoo.report.sentences import kind
from zoo.report.text import accuracy_rows

_TOP_EVENTS, _TOP_FAULTS = 10, 5


def console() -> Console:
    """Prints text as it is, and keeps a table's rows whole when the output is not a terminal."""
    plain = Console(markup=False, highlight=False, emoji=False)
    if not plain.is_terminal:
        plain.width = 160
    return plain


def print_summary(found: Detection, metrics: dict[str, Any], folder: Path) -> None:
    out = console()
    out.print(
        f"\n{metrics['flagged']:,} of {metrics['readings']:,} readings are flagged "
        f"(score above {number(found.threshold)}), in {metrics['events']:,} events."
    )
    for title, fault, most in (
        ("Top events", False, _TOP_EVENTS),
        (f"Sensor faults: {metrics['faults']:,}", True, _TOP_FAULTS),
    ):
        if len(events := found.events[found.events["fault"] == fault].head(most)):
            out.print(_events(events, title, found.data.step))
    if rows := accuracy_rows(metrics):
        table = Table(
            "metric",
            f"on {metrics['test_readings']:,} test readings" if "test_readings" in metrics else "",
            box=box.SIMPLE_HEAD,
        )
        for row in rows:
            table.add_row(*row)
        out.print(table)
    out.print(printable(f"Results are in {folder}; open {folder / 'report.html'}"), soft_wrap=True)


def _events(events: pd.DataFrame, title: str, step: pd.Timedelta) -> Table:
    table = Table("", "when", "kind", "sensors", title=title, title_justify="left", box=box.SIMPLE_HEAD)
    for heading in ("observed", "expected", "severity"):
        table.add_column(heading, justify="right")
    for event in events.itertuples():
        table.add_row(
            str(event.event),
            span(event.start, event.end, step),
            kind(event),
            Text(printable(places(event.sensors))),
            *map(number, (event.observed, event.expected, event.severity)),
        )
    return table
