"""Send a run to wandb: offline unless asked, and never with a prompt."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from datamodules.errors import InputError, reason
from zoo.report.page import Report
from zoo.report.tables import flatten

_MOST_ROWS = 1000


@dataclass
class Tracking:
    """
    Args:
        mode: `offline` writes into the run's folder, for a later `wandb sync`. By default WANDB_MODE if
            that is set, else offline, unless a sweep's agent started the run.
        project: The wandb project.
        entity: The wandb user or team.
        name: The run's name; by default its folder's.
    """

    mode: Literal["offline", "online", "disabled"] | None = None
    project: str = "traffic-zoo"
    entity: str | None = None
    name: str | None = None

    @contextmanager
    def run(self, folder: Path, config: dict[str, Any]) -> Iterator[Any]:
        """Yields a wandb run, or None if tracking is disabled."""
        mode: Any = self.mode or os.environ.get("WANDB_MODE", "online" if "WANDB_SWEEP_ID" in os.environ else "offline")
        if mode == "disabled":
            yield None
            return
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        if mode == "online" and not _has_account():
            raise InputError("wandb has no account here; run `wandb login` first, or leave `--wandb.mode` offline.")
        folder.mkdir(parents=True, exist_ok=True)
        try:
            run = wandb.init(
                mode=mode,
                project=self.project,
                entity=self.entity,
                name=self.name or folder.absolute().name,
                dir=folder,
                config=config,
                settings=wandb.Settings(silent=mode != "online", console="off"),
            )
        except wandb.Error as error:
            raise InputError(f"wandb could not start ({reason(error)}); try `--wandb.mode offline`.") from error
        with run:
            yield run


def log_results(run: Any, report: Report) -> None:
    import wandb
    from plotly.graph_objects import Figure

    def table(rows: pd.DataFrame) -> Any:
        rows = flatten(rows.head(_MOST_ROWS))
        times = rows.select_dtypes(include=["datetime", "datetimetz"])
        return wandb.Table(dataframe=rows.astype(dict.fromkeys(times, str)))

    tables = {"findings": table(report.found.findings.fillna({"origin": ""})), "top_events": table(report.found.events)}
    figures = {f"figures/{name}": wandb.Plotly(Figure(figure)) for name, figure in report.figures.items()}
    metrics = {name: value for name, value in report.metrics.items() if value is not None}
    if curve := metrics.pop("catch_curve", None):
        tables["catch_curve"] = table(pd.DataFrame(curve, dtype=float))
    for name in ("forecast", "imputation"):  # flat, so that a sweep can aim at one
        if errors := metrics.pop(name, None):
            metrics |= pd.json_normalize({name: errors}, sep="/").dropna(axis=1).to_dict("records")[0]
    run.log({**tables, **figures, **metrics})


def _has_account() -> bool:
    from requests.utils import get_netrc_auth

    host = os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")
    keyed = os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE")
    return bool(keyed or get_netrc_auth(host))
