"""Metrics as people read them."""

from typing import Any

_NOT_ACCURACY = (
    "threshold",
    "readings",
    "unscored",
    "flagged",
    "events",
    "faults",
    "test_readings",
    "undefined",
    "by_rate",
)


def accuracy_rows(metrics: dict[str, Any]) -> list[tuple[str, str]]:
    """The figures that come from labels, each as a name and its value or the reason that it has none."""
    rows = [(name, name, metrics) for name in metrics if name not in _NOT_ACCURACY]
    rows += [(f"f1 at rate {rate}", "f1", figures) for rate, figures in metrics.get("by_rate", {}).items()]
    return [
        (
            title,
            f"undefined: {figures['undefined'][name]}"
            if figures[name] is None
            else f"{figures[name]:.{0 if name.startswith('found') else 3}f}",
        )
        for title, name, figures in rows
    ]
