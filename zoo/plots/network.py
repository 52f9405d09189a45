"""The whole network over the whole period."""

import textwrap

import pandas as pd

from zoo.findings.account import Account
from zoo.plots.changes import network_days
from zoo.plots.style import Figure, against_usual, colour, label, local, stamp

LEADING = 10
_MOST_DAYS = 200  # over more, the weekends hide everything else


def main_quantity(account: Account) -> str:
    """The quantity that stands for the network, where the data has several; else empty."""
    return str(account.data.sites.quantities[account.main[0]]) if len(account.main) < len(account.data.sensors) else ""


def overview(account: Account) -> Figure:
    """Each day against what is usual, under a numbered mark where each of the leading findings begins."""
    days = network_days(account)
    title = f"daily {'total' if account.counts else 'mean'} {main_quantity(account)}".strip()
    if account.months:
        title = title.removeprefix("daily ")
    elif len(days) > _MOST_DAYS:
        days, title = _by_week(days), f"{title}, mean of 7 days"
    if account.data.step <= pd.Timedelta(days=1):
        days = days.asfreq("D")  # no line across days without stamps
    traces = against_usual(local(days.index), days["observed"].to_numpy(), days["usual"].to_numpy())
    traces[0]["name"] = "expected" if account.months else "usual week"
    leading = sorted(account.leading(LEADING), key=lambda position: account.findings[position].start)
    findings = [account.findings[position] for position in leading]
    marks = {
        "x": [stamp(max(pd.Timestamp(finding.start.date()), days.index[0])) for finding in findings],
        "y": [order % 3 for order in range(len(findings))],  # neighbours in time do not hide each other
        "yaxis": "y2",
        "mode": "markers+text",
        "text": [str(position + 1) for position in leading],
        "textfont": {"color": "#fff", "size": 10},
        "marker": {"size": 23, "color": [colour(finding.kind) for finding in findings]},
        "hovertext": ["<br>".join(map(label, textwrap.wrap(finding.text, 45))) for finding in findings],
        "hoverinfo": "text",
        "showlegend": False,
        "cliponaxis": False,
    }
    margin = max((days.index[-1] - days.index[0]) / 40, pd.Timedelta(hours=12))
    layout = {
        "height": 340,
        "xaxis": {"type": "date", "range": [stamp(days.index[0] - margin), stamp(days.index[-1] + margin)]},
        "yaxis": {"domain": [0, 0.76], "rangemode": "tozero", "title": {"text": title}, "hoverformat": ",.4~r"},
        "yaxis2": {"domain": [0.78, 1], "range": [2.5, -0.5], "visible": False, "fixedrange": True},
    }
    return {"data": [*traces, marks], "layout": layout}


def _by_week(days: pd.DataFrame) -> pd.DataFrame:
    """A moving mean. A missing day is taken to do as the rest of its week, so a missing Sunday is no rise."""
    known = days.where(days["observed"].notna(), axis=0).rolling("7D", center=True).mean()
    usual = days["usual"].rolling("7D", center=True).mean()
    return pd.DataFrame({"observed": usual + known["observed"] - known["usual"], "usual": usual})
