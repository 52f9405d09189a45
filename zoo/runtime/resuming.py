"""`last.ckpt`: keep it fresh and sound, and check it before a run goes on from it."""

from contextlib import ExitStack, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer

from datamodules.errors import InputError, require
from zoo.runtime import checkpoint, ranks, stopping

_MAY_CHANGE = ("learning_rate", "patience", "batch_size", "threshold", "score")
_AGREE_EVERY = 10  # batches; to agree on a stop, the ranks wait for each other
_only_to_resume = ContextVar("only_to_resume", default=False)


def is_only_to_resume() -> bool:
    """Whether the checkpoint that is being written can do without calibration, which takes a pass over the data."""
    return _only_to_resume.get()


class SaveLast(Callback):
    """Saves after each epoch, every so many steps and before a signal stops the run.

    It does so atomically, and never with weights that are not finite. `job` is the `slurm.mark` of the run.
    """

    def __init__(self, path: Path, every: int = 100, job: str | None = None) -> None:
        self.path, self.every, self.job = path, every, job
        self.has_saved = False
        self._holding = ExitStack()

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._holding.enter_context(stopping.held())  # a stop comes between two steps, on all ranks at once

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, _: Any, __: Any, index: int) -> None:
        if trainer.is_last_batch:
            return
        if trainer.global_step % self.every == 0:
            self._save(trainer, module)
        if trainer.world_size == 1 or (index + 1) % _AGREE_EVERY == 0:
            self._stop_if_asked(trainer, module, save=True)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._save(trainer, module)
        self._stop_if_asked(trainer, module, save=False)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._holding.close()

    def on_exception(self, trainer: Trainer, module: LightningModule, error: BaseException) -> None:
        self._holding.__exit__(type(error), error, error.__traceback__)

    def on_save_checkpoint(self, trainer: Trainer, module: LightningModule, content: dict[str, Any]) -> None:
        if self.job:
            content["job"] = self.job

    def _stop_if_asked(self, trainer: Trainer, module: LightningModule, save: bool) -> None:
        number = stopping.received()
        if trainer.world_size > 1:
            with ranks.together():
                number = int(ranks.maximum(torch.tensor(number, device=module.device)))
        if number:
            if save:
                self._save(trainer, module)
            stop = stopping.Stopped(number)
            stop.silent, stop.afterwards = not trainer.is_global_zero, ranks.leave  # the others wait for the first
            raise stop

    def _save(self, trainer: Trainer, module: LightningModule) -> None:
        if all(weights.isfinite().all() for weights in module.parameters()):
            draft = self.path.with_name(f".draft.{self.path.name}")
            token = _only_to_resume.set(True)
            try:
                trainer.save_checkpoint(draft, weights_only=False)  # here that means: with the optimiser
                if trainer.is_global_zero:
                    draft.replace(self.path)
            finally:
                _only_to_resume.reset(token)
                if trainer.is_global_zero:
                    draft.unlink(missing_ok=True)
            self.has_saved = True


def is_from(path: Path, job: str | None) -> bool:
    """Whether `SaveLast` wrote `path` in the run with this `slurm.mark`."""
    with suppress(InputError):
        return job is not None and checkpoint.read(path).get("job") == job
    return False


def require_resumable(path: Path, model: Any) -> None:
    """Refuse a checkpoint that is not from an unfinished run of this prepared `model`."""
    content = checkpoint.read(path)
    section = content[checkpoint.KEY]
    require(
        "best" in content and "optimizer_states" in content,
        f"{path} is a finished model; only a network's last.ckpt can be resumed.",
    )
    require(section["model"] == model.model_name(), f"{path} is from {section['model']}, not {model.model_name()}.")
    for name, value in checkpoint.plain(model.hparams).items():
        before = content["hyper_parameters"].get(name, value)
        require(name in _MAY_CHANGE or before == value, f"{path} was trained with `{name}` {before}, not {value}.")
    layout = section["layout"]
    require(
        (tuple(layout["sensors"]), layout["step"]) == (model.layout.sensors, model.layout.step),
        f"{path} was trained on other sensors or another time step.",
    )
