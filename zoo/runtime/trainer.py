"""Fit a model with a Lightning Trainer."""

import os
from typing import Any, TypeVar

import torch
from lightning import Callback, LightningModule, Trainer

from datamodules.base import InMemory, TrafficDataModule
from datamodules.data import TrafficData
from datamodules.errors import InputError, require
from datamodules.readers import read
from datamodules.readers.in_memory import is_table
from zoo.runtime import ranks

Model = TypeVar("Model", bound=LightningModule)

TRAINER_DEFAULTS: dict[str, Any] = {
    "devices": 1,
    "num_sanity_val_steps": 0,
    "max_epochs": 30,
    "logger": False,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "log_every_n_steps": 1,
}


def fit(model: Model, data: TrafficData | TrafficDataModule | Any, **trainer_arguments: Any) -> Model:
    """Fit and calibrate `model`, and return it.

    Args:
        model: From `zoo.create`.
        data: A `TrafficData`, DataFrame or Arrow table is learnt from whole; a datamodule but for its test part.
        trainer_arguments: For `lightning.Trainer`.
    """
    if is_table(data):
        data = read(data)
    if isinstance(data, TrafficData):
        data = InMemory(data, val=0, test=0)
    if not isinstance(data, TrafficDataModule):
        raise InputError("Give `TrafficData` from `read`, a DataFrame, an Arrow table or a datamodule.")
    trainer = make_trainer(TRAINER_DEFAULTS | trainer_arguments)
    trainer.fit(model, datamodule=data)
    ranks.leave()
    return model


def test(trainer: Trainer, model: LightningModule, datamodule: TrafficDataModule) -> Any:
    """Lightning's test loop. Returns what the model found and its metrics; on other ranks than the first, None."""

    class Collect(Callback):
        outcome: Any = None

        def on_test_batch_end(self, trainer: Trainer, module: LightningModule, outputs: Any, *_: Any) -> None:
            self.outcome = outputs

    vars(trainer)["callbacks"].append(collect := Collect())
    trainer.limit_test_batches = 1
    if trainer.progress_bar_callback is not None:
        trainer.progress_bar_callback.disable()  # it would count to one
    trainer.test(model, datamodule=datamodule, verbose=False)
    return collect.outcome


def make_trainer(arguments: dict[str, Any]) -> Trainer:
    """A Trainer, with the choices made that Lightning would make wrongly here."""
    arguments = dict(arguments)
    if arguments.get("accelerator", "auto") == "auto":  # Lightning would also take Apple's MPS, which lacks float64
        arguments["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
    if per_node := int(os.environ.get("LOCAL_WORLD_SIZE", 0)):  # torchrun has already started the processes
        arguments["devices"] = per_node if arguments.get("devices", 1) == 1 else arguments["devices"]
        arguments["num_nodes"] = int(os.environ["WORLD_SIZE"]) // per_node
    if arguments.get("strategy", "auto") == "auto" and arguments.get("num_nodes", 1) > 1:
        arguments["strategy"] = "ddp"
    trainer = Trainer(**arguments)
    require(
        getattr(trainer.strategy, "_start_method", "popen") == "popen",
        "Spawned or forked processes cannot hand back a fitted model; use `strategy: ddp` from a script.",
    )
    return trainer
