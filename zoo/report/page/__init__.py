"""`report.html`: one file that needs no network."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from datamodules.readers.summary import describe
from zoo.detection import Detection
from zoo.detector import Detector
from zoo.findings.words import number, places, span
from zoo.report import figures
from zoo.report.figures import Figure
from zoo.report.sentences import detail, headline, kind
from zoo.report.tables import flatten
from zoo.report.text import accuracy_rows

_TOLD, _LISTED, _FAULTS_LISTED, _WORST_SENSORS, _TABLE_ROWS = 5, 150, 30, 8, 40


class Report:
    """
    Args:
        tested: Boolean, broadcasts to the data: the readings that `metrics` counted.

    Attributes:
        figures: The main figures by name, as Plotly's dictionaries.
    """

    def __init__(
        self, found: Detection, metrics: dict[str, Any], model: Detector, tested: np.ndarray | bool = True
    ) -> None:
        panels = model.panels(found)
        self.found, self.metrics, self.model, self.panels = found, metrics, model.model_name(), panels
        self.figures: dict[str, Figure] = {"heatmap": figures.heatmap(found), "by_hour": figures.by_hour(found)}
        if "recall" in metrics and (curve := figures.precision_recall(found, np.asarray(tested), metrics)):
            self.figures["precision_recall"] = curve
        self.figures |= {
            f"panel_{n}": figures.of_panel(panel) for n, panel in enumerate(panels) if panel.kind != "table"
        }

    def write(self, path: Path) -> None:
        import jinja2
        from plotly.offline import get_plotlyjs

        found, data, own = self.found, self.found.data, files(__name__)
        traffic, faults = (found.events[found.events["fault"] == fault] for fault in (False, True))
        listed = pd.concat([traffic.head(_LISTED), faults.head(_FAULTS_LISTED)])
        payload = {
            "figures": self.figures,
            "events": {int(event.event): figures.event_series(found, event) for event in listed.itertuples()},
            "places": None if data.coordinates is None else figures.numbers(data.coordinates, digits=9),
            "names": [] if data.coordinates is None else [figures.label(name) for name in data.sensors],
        }
        template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
            (own / "page.html").read_text("utf-8")
        )
        page = template.render(
            source=places(data.notes.files, 2) if data.notes else f"{len(data.sensors):,} sensors",
            period=span(data.times[0].normalize(), data.times[-1].normalize(), pd.Timedelta(days=1)),
            sensors=len(data.sensors),
            model=self.model,
            metrics=self.metrics,
            threshold=number(found.threshold),
            told=_TOLD,
            events=[self._row(event) for event in traffic.head(_LISTED).itertuples()],
            event_count=len(traffic),
            faults=[self._row(event) for event in faults.head(_FAULTS_LISTED).itertuples()],
            fault_count=len(faults),
            mapped=data.coordinates is not None,
            rows_shown=len(self.figures["heatmap"]["data"][0]["y"]),
            accuracy=accuracy_rows(self.metrics),
            curve="precision_recall" in self.figures,
            panels=[
                (panel, flatten(panel.content.head(_TABLE_ROWS)).round(2) if panel.kind == "table" else None)
                for panel in self.panels
            ],
            understood=describe(data),
            patchy=self._patchy(),
            payload=payload,
            style=(own / "page.css").read_text("utf-8"),
            script=(own / "page.js").read_text("utf-8"),
            plotly=get_plotlyjs(),
        )
        path.write_text(page, "utf-8")

    def _row(self, event: Any) -> dict[str, Any]:
        step = self.found.data.step
        return {
            "event": event,
            "headline": headline(event),
            "detail": detail(event, step),
            "when": span(event.start, event.end, step),
            "where": places(event.sensors, 2),
            "kind": kind(event),
            "way": event.kind,
            "figures": [(value, number(value)) for value in (event.observed, event.expected, event.severity)],
        }

    def _patchy(self) -> list[tuple[str, float]]:
        """The sensors that miss the most readings."""
        data = self.found.data
        missing = 1 - data.observed.mean(axis=0)
        return [
            (data.sensors[n], missing[n])
            for n in np.argsort(-missing, kind="stable")[:_WORST_SENSORS]
            if missing[n] > 0
        ]
