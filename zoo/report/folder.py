"""A run's folder. Results appear together, at the end, and never replace earlier ones unasked."""

import json
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from itertools import count
from pathlib import Path

from datamodules.errors import InputError, reason, require
from zoo.atomic import replacing
from zoo.evaluation import patterns
from zoo.report.page import Report
from zoo.report.tables import write_csv, write_scores

Writers = dict[str, Callable[[Path], object]]

_RESULTS = ("model.ckpt", "config.yaml", "metrics.json", "scores.parquet", "findings.csv", "events.csv", "report.html")
_EXTRAS = ("paths.csv", "submission.csv", "reconstruction.parquet")


class RunFolder:
    def __init__(self, path: str | None, name: str, overwrite: bool) -> None:
        """Refuse at once a folder that cannot take the results. Without a `path`, a new one under runs/."""
        self.path = Path(path) if path else _unused(Path("runs") / f"{name}-{datetime.now():%Y%m%d-%H%M%S}")
        self.overwrite = overwrite
        try:
            self._require_no_results()
            nearest = next(folder for folder in (self.path, *self.path.absolute().parents) if folder.exists())
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise InputError(f"The folder {self.path} cannot be written to ({reason(error)}).") from error

    def _require_no_results(self) -> None:
        require(
            self.overwrite or not any((self.path / name).exists() for name in _RESULTS),
            f"{self.path} already holds results; choose another `--out`, or add `--overwrite`.",
        )

    def write(self, report: Report, more: Writers | None = None) -> None:
        """Write the tables, the metrics and the page, and each file in `more` by its function."""
        found, metrics = report.found, report.metrics
        writers: Writers = {
            "report.html": report.write,
            "scores.parquet": partial(write_scores, found),
            "findings.csv": partial(write_csv, found.findings),
            "events.csv": partial(write_csv, found.events),
            "patterns_by_time.csv": partial(write_csv, patterns.by_time(found)),
            "patterns_by_sensor.csv": partial(write_csv, patterns.by_sensor_and_year(found)),
            "metrics.json": lambda path: path.write_text(json.dumps(metrics, indent=2, allow_nan=False) + "\n"),
            **(more or {}),
        }
        if found.data.paths is not None:
            writers["paths.csv"] = partial(write_csv, found.paths())
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with ExitStack() as drafts:
                for name, write in writers.items():
                    write(drafts.enter_context(replacing(self.path / name)))
                self._require_no_results()  # another run may have ended here meanwhile
            for name in set(_EXTRAS) - set(writers) if self.overwrite else ():  # they would pass for this run's
                (self.path / name).unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"The results cannot be written to {self.path} ({reason(error)}).") from error


def _unused(path: Path) -> Path:
    names = (path.with_name(path.name + (f"-{number}" if number > 1 else "")) for number in count(1))
    return next(name for name in names if not name.exists())
