"""The base of every model."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

import lightning
import numpy as np
import pandas as pd
import torch
from lightning import LightningModule
from torch import Tensor
from tqdm import tqdm

from datamodules.base import TrafficDataModule
from datamodules.clock import from_wall_clock
from datamodules.data import TrafficData
from datamodules.errors import InputError, require, some, warn
from datamodules.ids import renamings
from datamodules.readers import read_again
from datamodules.readers.in_memory import is_table
from datamodules.split import Split
from datamodules.trajectories import is_fixes, read_fixes_as
from zoo import checkpoint, migrations
from zoo.alarms import thresholds
from zoo.alarms.catching import threshold_for_budget
from zoo.alarms.events import AnomalyType
from zoo.alarms.spread import LEAST_THRESHOLD, fit_spread, standardise
from zoo.calibration import calibrated_scores, fit_hours
from zoo.detection import Detection
from zoo.findings.surveys import side_by_side, survey_each, usual_of
from zoo.layout import Layout, Placement
from zoo.lessons import learnt_until, lessons
from zoo.memory import less_data, require_memory
from zoo.panels import Panel
from zoo.readings import Readings
from zoo.streams import Window
from zoo.usual_week import Given, UsualWeek, lacking

Record = TypeVar("Record", bound=NamedTuple)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model's view of some readings.

    Attributes:
        expected: (T, N) normal values, in the data's units.
        scores: (T, N); higher is stranger. By default each reading's distance from `expected`, in units
            of the sensor's usual distance at that level of traffic.
        network_score: (T,). By default the mean of a step's scores.
        types: (T, N) positions in the model's `anomaly_types`.
    """

    expected: Tensor
    scores: Tensor | None = None
    network_score: Tensor | None = None
    types: Tensor | None = None


class Detector(LightningModule):
    """Matches sensors, sets the threshold and keeps the checkpoint whole. Subclass `Solver` or `Forecaster`."""

    causal: bool = False
    """Whether, once the model is fitted, its score at a step uses nothing after that step."""

    onsets_only: bool = False
    """Whether it flags only the moment at which an incident begins. The findings then follow the queue from there."""

    shares_work: bool = False
    """Whether the model splits its work with `zoo.ranks.share`. If not, the first rank works alone."""

    updates: bool = False
    """Whether `update` can teach it later data. Such a model writes `learn_on`."""

    scores_new_sensors: ClassVar[bool] = False
    """Whether it can score a sensor that it was not fitted on. In a split by sensor, such a model sees no test
    sensor while it is fitted, and `self.complete` holds the training sensors before they were downsampled."""

    cleans: ClassVar[bool] = False
    """The default of `clean`. A paper's method learns from the data as it is, as in its paper."""

    usual_level: ClassVar[float] = 10.0
    """What a usual reading becomes with `usual_week`: above zero, for models that take ratios or roots."""

    anomaly_types: ClassVar[tuple[AnomalyType, ...]] = ()

    layout: Layout
    complete: Readings | None
    spread: Tensor
    spread_by_hour: Tensor

    def __init__(
        self,
        threshold: float | str = "auto",
        clean: bool | None = None,
        usual_week: bool = False,
        calibrated: bool = False,
    ) -> None:
        """
        Args:
            threshold: Which scores are flagged. `auto` needs no labels; a share such as `1%` flags that
                much of the data learnt from; `0.25/day` allows so many false alarms per sensor and day in it; a
                number is the score itself; `labels` takes the best F1 on the validation labels.
            clean: Learn nothing from faulty readings and wrong clocks, and take the holidays that the data
                shows. By default `context` and `profile` do.
            usual_week: Give the model each reading's departure from the sensor's usual week, in place of the reading.
            calibrated: Score a reading by its distance from the expected value, in units of the sensor's usual
                distance at that level of traffic and hour, in place of the model's own score. With both, the model
                is given no departure beyond three spreads.
        """
        super().__init__()
        later = ("clean", "usual_week", "calibrated")  # which a model from outside may not hand on
        self.save_hyperparameters(logger=False, ignore=[n for n in later if not migrations.takes(type(self), n)])
        self.usual_week, self.calibrated = usual_week, calibrated
        self._rule = thresholds.Rule.parse(threshold)
        self.cutoff: float | None = None
        self.show_progress = False
        self._kept: set[str] = set()
        self._split: Split | None = None
        self._incidents: pd.DataFrame | None = None

    # What a model defines

    def estimate(self, readings: Readings) -> Estimate:
        raise NotImplementedError

    def check(self, readings: Readings) -> None:
        """Raise an `InputError` that says what is needed, if the model cannot learn from `readings`."""

    def build(self) -> None:
        """Make what depends on `self.layout`. Called before fitting, and before a checkpoint is loaded."""

    def history_steps(self) -> int:
        """How many of the last training steps the checkpoint keeps, to stand before new data."""
        return 0

    def memory_needed(self, steps: int, sensors: int) -> tuple[float, str]:
        """Bytes at the peak of fitting or scoring, and what a user can do about them."""
        return 6 * 8 * steps * sensors, less_data()

    def auto_threshold(self, scores: Tensor) -> float:
        """The threshold that needs no labels, from the (K,) scores of the data learnt from."""
        return thresholds.tail_threshold(scores)

    def preset_threshold(self) -> float | None:
        """The `auto` threshold, if the model gives its own scores and knows it without looking at them."""
        return None

    def panels(self, found: Detection) -> list[Panel]:
        """What the model adds to the report on `found`."""
        return []

    def stream(self, history: Readings) -> Callable[[Readings], Estimate]:
        """For a causal model: a function to call with each batch of the steps that follow `history`. The last rows of
        its result are theirs. The default estimates the history anew each time, which is slow if that is long."""
        return Window(self._evaluate, history, self.history_steps())

    def learn_on(self, readings: Readings) -> None:
        """Learn from the `wanted` rows, which span a week at most. `keep` new tensors; change none in place."""
        raise NotImplementedError

    # What a model uses

    def require_positive(self, *arguments: str) -> None:
        """For `__init__`: refuse a value of these arguments that is not above zero. None passes."""
        for name in arguments:
            value = self.hparams.get(name)
            require(value is None or value > 0, f"`{name}` must be above 0, not {value}.")

    def require_data(self, readings: Readings, steps: int = 0, days: int = 0, advice: str = "") -> None:
        """For `check`: refuse fewer steps, or fewer calendar days, than these."""
        for least, found, unit in ((days, readings.days, "days"), (steps, len(readings), "steps")):
            sentence = f"{self.model_name()} needs {least} {unit} to learn from, and has {found}"
            require(found >= least, f"{sentence}; {advice}." if advice else f"{sentence}.")

    def threshold_within(self, budget: float, scores: Tensor, readings: Readings, with_log: bool = True) -> float:
        """While fitting: the threshold that keeps the (T, N) scores of `readings` to `budget` false alarms per
        place-day. An alarm is false unless the log of the data learnt from explains it."""
        counted = readings.observed.cpu() & self._calibrating
        table = scores.detach().cpu().double().masked_fill(~counted, torch.nan).numpy()
        times = from_wall_clock(np.maximum.accumulate(readings.clock.cpu().numpy()))  # clocks go back in autumn
        step = pd.Timedelta(seconds=readings.step)
        return threshold_for_budget(
            budget, table, times, step, self.layout.sites, self._incidents if with_log else None
        )

    def given(self, readings: Readings) -> Given:
        """The data's `readings` as `estimate` and the other hooks take them, and the way back to the data's units."""
        week = self.kept_fields(UsualWeek, "usual_week_") if self.usual_week else None
        return Given(readings, week, self.usual_level, capped=self.calibrated)

    def keep(self, **tensors: Tensor) -> None:
        """Make fitted tensors attributes of the model and part of its checkpoint."""
        for name, tensor in tensors.items():
            self.register_buffer(name, tensor.detach().clone())
            self._kept.add(name)

    def keep_fields(self, record: Any, prefix: str = "") -> None:
        """`keep` each tensor of a named tuple."""
        self.keep(**{prefix + name: part for name, part in record._asdict().items()})

    def kept_fields(self, cls: type[Record], prefix: str = "") -> Record:
        """The named tuple that `keep_fields` kept."""
        return cls._make(getattr(self, prefix + name) for name in cls._fields)

    @contextmanager
    def progress(self, title: str) -> Iterator[Callable[..., None]]:
        """Yields a function to call after each iteration with its figures, which are shown and logged."""
        loggers = self.loggers if self._split is not None and not self.fitted else []
        interval = 0.1 if sys.stderr.isatty() else 30
        with tqdm(desc=title, disable=not self.show_progress, mininterval=interval) as bar:
            steps = iter(range(sys.maxsize))

            def advance(**figures: float) -> None:
                bar.set_postfix(figures, refresh=False)
                bar.update()
                step = next(steps)
                for logger in loggers:
                    logger.log_metrics({f"solver/{name}": value for name, value in figures.items()}, step)

            yield advance

    # What a user calls

    @classmethod
    def model_name(cls) -> str:
        """The name in `zoo.models()`, or the full class path of a model from outside the package."""
        parts = cls.__module__.split(".")
        return parts[2] if parts[:2] == ["zoo", "models"] else f"{cls.__module__}.{cls.__name__}"

    @property
    def fitted(self) -> bool:
        return self.cutoff is not None

    def read(self, source: Any, **options: Any) -> TrafficData:
        """Like `datamodules.read`, but as the training data was read, and with what is known of its sensors."""
        self._require_fitted()
        if "fixes" in self.layout.recipe and not is_table(source) and is_fixes(source, **options):
            return self.layout.furnish(read_fixes_as(source, self.layout.recipe["fixes"], **options))
        return read_again(source, options, self.layout.recipe, self.layout.furnish)

    def detect(self, data: TrafficData | Any) -> Detection:
        """Score `data`, which may also be a DataFrame or an Arrow table. Sensors are matched by id; one that the
        model does not know gets no scores."""
        data = self.read(data) if is_table(data) else data
        readings, placement = self.arrange(data)
        assert self.cutoff is not None
        estimate = self._evaluate(readings)
        scores = placement.back(self._scores(readings, estimate))
        network, expected, data = estimate.network_score, placement.back(estimate.expected), self.layout.furnish(data)
        return Detection(
            data=data,
            scores=data.frame_of(scores),
            flags=data.frame_of(scores > self.cutoff),
            expected=data.frame_of(expected),
            network_score=pd.Series(
                torch.from_numpy(scores).nanmean(dim=1).numpy() if network is None else placement.back(network),
                data.times,
                name="network_score",
            ),
            threshold=self.cutoff,
            _types=None if estimate.types is None else (placement.back(estimate.types, 0), self.anomaly_types),
            _layout=self.layout,
            _onsets=self.onsets_only,
        )

    def update(self, data: TrafficData | Any) -> "Detector":
        """Learn on from those sound readings of `data` that come after all that the model has learnt from."""
        self.require_updates()
        data = self.read(data) if is_table(data) else data
        readings = self.arrange(data)[0]
        layout, cutoff, kept = self.layout, self.cutoff, {name: getattr(self, name) for name in self._kept}
        try:
            with torch.no_grad():
                for week, after in lessons(layout, data, readings, self.history_steps()):
                    self.learn_on(week.to(self.device))
                    self.layout = after
        except BaseException:
            self._forget()
            self.keep(**kept)
            self.layout, self.cutoff = layout, cutoff
            raise
        return self

    def _require_fitted(self) -> None:
        require(self.fitted, "The model is not fitted yet; call `zoo.fit` first.")

    def require_updates(self) -> None:
        """Refuse now what `update` would refuse whatever the data."""
        require(
            self.updates,
            f"This {self.model_name()} cannot learn on, so fit it again on the newer data; "
            "context (revision 2, by the week or finer), incident and profile can.",
        )
        require(not self.calibrated, "A model with `calibrated` cannot learn on, so fit it again on the newer data.")
        self._require_fitted()
        learnt_until(self.layout)

    def arrange(self, data: TrafficData) -> tuple[Readings, Placement]:
        """`data` as the fitted model takes it, and the way back."""
        require(isinstance(data, TrafficData), "Give `TrafficData` from `read`, a DataFrame or an Arrow table.")
        self._require_fitted()
        data = self.layout.named(data)
        layout = self.layout.for_sensors(data.sensors) if self.scores_new_sensors else self.layout
        readings, placement = layout.arrange(data, self.causal)
        unknown = [data.sensors[n] for n in np.flatnonzero((placement.columns < 0) & data.observed.any(axis=0))]
        if unknown:
            warn(f"The model has learnt nothing of {some(unknown)}, so those readings get no score.")
        if absent := [layout.sensors[n] for n in np.setdiff1d(np.arange(len(layout.sensors)), placement.columns)]:
            warn(f"The data lacks {some(absent)}, which the model knows.")
        if (
            not data.places
            and not layout.places
            and (renamed := renamings(layout.sensors, data.sensors, placement.columns))
        ):
            warn(renamed)
        self._require_memory(len(readings), len(layout.sensors), self.device)
        return readings.to(self.device), placement

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint that is enough to score new data."""
        self._require_fitted()
        checkpoint.write(self._content(), Path(path))

    def _content(self) -> dict[str, Any]:
        state = {name: tensor.cpu() for name, tensor in self.state_dict().items()}
        content = {"pytorch-lightning_version": lightning.__version__, "state_dict": state}
        self.on_save_checkpoint(content)
        return content

    # Fitting

    def prepare(self, split: Split, device: torch.device) -> None:
        """Take on the data, or refuse it. Whatever an earlier fit left is dropped."""
        if self._split is split:
            return
        checkpoint.plain(self.hparams)
        known, by_sensor = split.known, split.training_sensors
        complete = split.complete if self.scores_new_sensors else None
        if complete is not None:
            known, by_sensor = known.select(complete.sensors), None
        layout, known = self._surveyed(known)
        readings, placement = layout.arrange(known, labels=True)
        validation_start = int(np.append(placement.rows, len(readings))[split.validation_start])
        calibrating = torch.ones(len(layout.sensors), dtype=torch.bool, device="cpu")
        if by_sensor is not None:
            calibrating = torch.from_numpy(by_sensor[placement.columns >= 0])
        self._rule.check(readings.labels, self._calibration_mask(readings, validation_start, calibrating))

        self._forget()
        self.layout = layout
        self.check(readings)
        self._require_memory(max(len(readings), len(split.data.times)), len(layout.sensors), device)
        if self.usual_week:
            need = lacking(readings.step, readings.days)
            require(need is None, f"{self.model_name()} with `usual_week` needs {need}.")
            self.keep_fields(UsualWeek.of(readings), "usual_week_")
        self._known, self.readings = readings, self.given(readings).readings
        self.validation_start, self._calibrating = validation_start, calibrating
        self.complete = None if complete is None else layout.arrange(complete, labels=True)[0]
        self._incidents = log = known.incidents
        if log is not None:
            stamps = {name: from_wall_clock(layout.clock_of(pd.DatetimeIndex(log[name]))) for name in ("start", "end")}
            self._incidents = log.assign(**stamps)
        self.build()
        self._require_options_suit()
        self._split = split

    def _require_options_suit(self) -> None:
        name, asked = self.model_name(), "usual_week" if self.usual_week else "calibrated" if self.calibrated else None
        plain = self.onsets_only or self.scores_new_sensors
        require(not (asked and plain), f"{name} needs the readings as they are and its own scores; drop `{asked}`.")
        require(not (self.usual_week and self.updates), f"{name} has a usual week of its own; drop `usual_week`.")

    def _surveyed(self, known: TrafficData) -> tuple[Layout, TrafficData]:
        """The layout, with what the findings take as usual, and the data to learn from."""
        parts, clean = survey_each(known), self.hparams.get("clean")
        layout = Layout.of(known)
        layout = replace(layout, usual=usual_of(known, parts).for_sensors(layout.sensors))
        if not (self.cleans if clean is None else clean):
            return layout, known
        sound = side_by_side(parts, [part.survey.sound for part in parts])
        sound = sound | ~sound.any(axis=0)  # a sensor with nothing but faulty readings keeps them, or it had no scores
        if (known.observed & ~sound).any():
            known = replace(known, values=np.where(sound, known.values, np.nan))
        return replace(layout, country=known.country or parts[0].survey.inferred_calendar), known

    def calibrate(self) -> None:
        """Set the spread, the threshold and the history from the data learnt from."""
        readings = self._known.to(self.device)
        preset = None if self.calibrated else self.preset_threshold()
        self.cutoff = preset if preset is not None and self._rule.kind == "auto" else self._measure(readings)
        self.layout = self.layout.remembering(readings, self.history_steps())

    def _measure(self, readings: Readings) -> float:
        estimate = self._evaluate(readings)
        if estimate.scores is None:
            self.keep(spread=fit_spread(readings.values, estimate.expected))
        if self.calibrated:
            self.keep(spread_by_hour=fit_hours(readings, estimate.expected, self.spread))
        scores = self._scores(readings, estimate)
        mask = self._calibration_mask(readings, self.validation_start, self._calibrating) & ~scores.isnan()
        require(mask.any(), "No reading is left to set the threshold from; give more data.")
        if self._rule.kind == "budget":
            return self.threshold_within(self._rule.value, scores, readings)
        cutoff = self._rule.apply(scores, readings.labels, mask)
        if cutoff is None:
            cutoff = (thresholds.tail_threshold if self.calibrated else self.auto_threshold)(scores[mask])
            cutoff = max(cutoff, LEAST_THRESHOLD) if estimate.scores is None else cutoff
        return cutoff

    def _calibration_mask(self, readings: Readings, validation_start: int, sensors: Tensor) -> Tensor:
        mask = readings.observed & sensors.to(readings.values.device)
        if self._rule.uses_labels and validation_start < len(readings):
            mask[:validation_start] = False
        return mask

    def _evaluate(self, readings: Readings) -> Estimate:
        training, given = self.training, self.given(readings)
        try:
            with torch.no_grad(), torch.autocast(self.device.type, enabled=False):
                estimate = self.eval().estimate(given.readings)
        finally:
            self.train(training)
        require(
            isinstance(estimate, Estimate) and estimate.expected.shape == readings.values.shape,
            f"{self.model_name()} must return `Estimate(expected)` with a row per step and a column per sensor, "
            f"here {tuple(readings.values.shape)}.",
        )
        scores = None if self.calibrated else estimate.scores
        return replace(estimate, expected=given.back(estimate.expected), scores=scores)

    def _scores(self, readings: Readings, estimate: Estimate) -> Tensor:
        if self.calibrated:
            return calibrated_scores(readings, estimate.expected, self.spread, self.spread_by_hour)
        if estimate.scores is None:
            return standardise(readings.values, estimate.expected, self.spread)
        return estimate.scores.masked_fill(~readings.observed, torch.nan)

    def _require_memory(self, steps: int, sensors: int, device: torch.device) -> None:
        needed, advice = self.memory_needed(steps, sensors)
        require_memory(needed, device, f"{self.model_name()} on {sensors:,} sensors x {steps:,} steps", advice)

    def _forget(self) -> None:
        for name in self._kept:
            delattr(self, name)
        self._kept, self.cutoff = set(), None

    # Lightning's hooks

    def setup(self, stage: str) -> None:
        datamodule = getattr(self.trainer, "datamodule", None)
        if stage != "fit":
            raise InputError("Score a fitted model with `model.detect(data)`.")
        if not isinstance(datamodule, TrafficDataModule):
            raise InputError("Fit with `zoo.fit(model, data)`, or give the Trainer a `TrafficDataModule`.")
        self.prepare(datamodule.split, self.trainer.strategy.root_device)
        bar = self.trainer.progress_bar_callback
        self.show_progress = bar is not None and self.trainer.is_global_zero

    def teardown(self, stage: str) -> None:
        self._split = self._incidents = None
        for name in ("readings", "_known", "complete"):
            vars(self).pop(name, None)

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        content["hyper_parameters"] = checkpoint.plain(self.hparams)
        content[checkpoint.KEY] = {
            "format": checkpoint.FORMAT,
            "model": self.model_name(),
            "layout": self.layout.to_state(),
            "threshold": self.cutoff,
            "kept": sorted(self._kept),
        }

    def on_load_checkpoint(self, content: dict[str, Any]) -> None:
        section = content[checkpoint.KEY]
        self._forget()
        self.hparams.update(migrations.earlier_settings(type(self), content["hyper_parameters"]))
        self.layout, self.cutoff = Layout.from_state(section["layout"]), section["threshold"]
        self.keep(**{name: content["state_dict"][name] for name in section["kept"]})
        self.build()
