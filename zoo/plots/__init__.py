"""Findings as pictures: Plotly's plain dictionaries, which the report and a notebook share."""

from zoo.plots.finding import of_finding
from zoo.plots.network import overview
from zoo.plots.notebook import as_html, as_plotly

__all__ = ["as_html", "as_plotly", "of_finding", "overview"]
