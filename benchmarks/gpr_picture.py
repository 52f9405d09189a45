"""Figures 3 to 5 of He et al.: where and when anomalies are likely."""

import calendar
from typing import Any

import pandas as pd

from benchmarks.pictures import picture
from zoo import Detection
from zoo.evaluation import patterns


def percentages(counts: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    sums = counts.groupby(keys)[["labelled", "flagged", "readings"]].sum()
    return 100 * sums[["labelled", "flagged"]].div(sums["readings"], axis=0)


def draw_patterns(found: Detection) -> dict[str, object]:
    """Returns what the picture shows, in figures."""
    counts, years = patterns.by_time(found), patterns.by_sensor_and_year(found)
    sensors = percentages(years[years["year"] == years["year"].max()], ["sensor"])
    with picture("gpr", 2, 3, 5.4) as axes:
        for column, (holiday, title) in enumerate(((True, "Holidays"), (False, "Other days"))):
            _draw_days(axes[:, column], counts[counts["holiday"] == holiday], title)
        axes[0, 0].legend()
        axes[0, 2].axline((0, 0), slope=1, color="lightgrey", zorder=0)
        axes[0, 2].scatter(sensors["labelled"], sensors["flagged"], s=10)
        axes[0, 2].set(title=f"Each sensor in {years['year'].max()}", xlabel="% labelled", ylabel="% flagged")
        axes[1, 2].legend(*axes[1, 1].get_legend_handles_labels(), loc="center left")
        axes[1, 2].axis("off")
    days = percentages(counts, ["holiday"])
    return {
        f"% {mark}, {title}": days.loc[holiday, mark]
        for holiday, title in ((True, "holidays"), (False, "other days"))
        for mark in days
    } | {"correlation over sensors": sensors["labelled"].corr(sensors["flagged"])}


def _draw_days(axes: Any, counts: pd.DataFrame, title: str) -> None:
    hours = percentages(counts, ["hour"])
    axes[0].plot(hours["labelled"], color="black", label="labelled")
    axes[0].plot(hours["flagged"], color="C3", linestyle="--", label="flagged")
    for weekday, day in counts.groupby("weekday"):
        axes[1].plot(day["hour"], 100 * day["flagged_share"], f"C{weekday}", lw=1, label=calendar.day_name[weekday])
    for axis, heading in zip(axes, (title, f"{title}, flagged by weekday"), strict=True):
        axis.set(title=heading, xlabel="hour", ylabel="% of readings", xticks=range(0, 24, 6), ylim=(0, None))
