"""`traffic-anomaly`'s change points under several settings. A script for an environment that has that package.

    python traffic_anomaly_points.py readings.parquet points.parquet

It reads `time`, `sensor` and `value`, and writes `setting`, `sensor` and `time`.
"""

import sys
from collections.abc import Iterator
from typing import Any

import pandas as pd
from traffic_anomaly import changepoint, decompose

THRESHOLDS = (1, 2, 3, 5, 10, 20, 50, 100, 200, 500)  # on its score
DEFAULTS = ("readings", 5)


def season_adjusted(readings: pd.DataFrame) -> pd.DataFrame:
    """Less the daily and weekly pattern, by the package's own decomposition. Its sample data has such a column."""
    minutes = int(readings["time"].drop_duplicates().sort_values().diff().min().total_seconds() // 60)
    parts = decompose(
        readings, "time", "value", ["sensor"], minutes, min_rolling_window_samples=0, drop_days=0, drop_extras=False
    )
    return parts.assign(value=parts["value"] - parts["season_day"] - parts["season_week"])[list(readings)]


def daily(readings: pd.DataFrame) -> pd.DataFrame:
    return readings.groupby(["sensor", readings["time"].dt.floor("D")])["value"].mean().reset_index()


def points(readings: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    adjusted = season_adjusted(readings)
    days = daily(adjusted)
    forms: dict[str, tuple[pd.DataFrame, dict[str, Any]]] = {
        "readings": (readings, {}),
        "season-adjusted": (adjusted, {}),
        "season-adjusted daily means": (days, {"min_samples": 4}),
        "season-adjusted daily means, robust": (days, {"min_samples": 4, "robust": True}),
        "season-adjusted daily means, 28-day window": (
            days,
            {"min_samples": 8, "rolling_window_days": 28, "min_separation_days": 7},
        ),
    }
    for name, (table, options) in forms.items():
        # The threshold only filters its peaks, so one run serves for all.
        found = changepoint(table, "time", "value", "sensor", score_threshold=min(THRESHOLDS), **options)
        for threshold in THRESHOLDS:
            setting = "defaults" if (name, threshold) == DEFAULTS else f"{name}, score over {threshold}"
            yield setting, found[found["score"] > threshold]


if __name__ == "__main__":
    source, target = sys.argv[1:]
    settings = dict(points(pd.read_parquet(source)))
    table = pd.concat(settings, names=["setting"]).reset_index()[["setting", "sensor", "time"]]
    # As categories, so that a setting which finds nothing is still named.
    table.astype({"setting": pd.CategoricalDtype(list(settings))}).to_parquet(target, index=False)
