"""`last.ckpt`: keep it fresh and sound, and check it before a run goes on from it."""

from contextvars import ContextVar
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer

from datamodules.errors import require
from zoo.runtime import checkpoint

_MAY_CHANGE = ("learning_rate", "patience", "batch_size", "threshold", "score")
_only_to_resume = ContextVar("only_to_resume", default=False)


def is_only_to_resume() -> bool:
    """Whether the checkpoint that is being written can do without calibration, which takes a pass over the data."""
    return _only_to_resume.get()


class SaveLast(Callback):
    """Saves after each epoch and every so many steps, atomically, and never with weights that are not finite."""

    def __init__(self, path: Path, every: int = 100) -> None:
        self.path, self.every = path, every

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        if trainer.global_step % self.every == 0 and not trainer.is_last_batch:
            self._save(trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._save(trainer, module)

    def _save(self, trainer: Trainer, module: LightningModule) -> None:
        if all(weights.isfinite().all() for weights in module.parameters()):
            draft = self.path.with_name(f".draft.{self.path.name}")
            token = _only_to_resume.set(True)
            try:
                trainer.save_checkpoint(draft, weights_only=False)  # here that means: with the optimiser
            finally:
                _only_to_resume.reset(token)
            if trainer.is_global_zero:
                draft.replace(self.path)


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
