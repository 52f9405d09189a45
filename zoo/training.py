"""Fit a model with a Lightning Trainer."""

from typing import Any

import torch
from lightning import Trainer

from datamodules.base import InMemory, TrafficDataModule
from datamodules.data import TrafficData
from datamodules.errors import InputError
from zoo.detector import Detector

TRAINER_DEFAULTS: dict[str, Any] = {
    "devices": 1,
    "max_epochs": 100,
    "logger": False,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "log_every_n_steps": 1,
}


def fit(model: Detector, data: TrafficData | TrafficDataModule, **trainer_arguments: Any) -> Detector:
    """Fit and calibrate `model`, and return it.

    Args:
        model: From `zoo.create`.
        data: All of a `TrafficData` is learnt from; of a datamodule, all but its test part.
        trainer_arguments: For `lightning.Trainer`.
    """
    if isinstance(data, TrafficData):
        data = InMemory(data, val=0, test=0)
    if not isinstance(data, TrafficDataModule):
        raise InputError("Give `TrafficData`, from `read` or `TrafficData.from_frame`, or a datamodule.")
    trainer = Trainer(**settle(TRAINER_DEFAULTS | trainer_arguments))
    trainer.fit(model, datamodule=data)
    return model


def settle(arguments: dict[str, Any]) -> dict[str, Any]:
    """The Trainer's arguments, with the choices that Lightning would make wrongly here."""
    arguments = dict(arguments)
    if arguments.get("accelerator", "auto") == "auto":  # Lightning would also take Apple's MPS, which lacks float64
        arguments["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
    return arguments
