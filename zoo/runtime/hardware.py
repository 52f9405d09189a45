"""Which devices a run takes, and what to call them."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer

from datamodules.errors import InputError, reason, require, warn

_DRIVERS_FILES = Path("/dev")


def device_arguments(name: str, devices: int = 1, nodes: int = 1) -> dict[str, Any]:
    """The Trainer's arguments for `auto`, `cpu`, `cuda` or `cuda:N`, and so many `devices` from there on."""
    found = re.fullmatch(r"auto|cpu|cuda(?::(\d+))?", name)
    if not found:
        raise InputError(f"The device must be auto, cpu, cuda or cuda:N, not {name!r}.")
    accelerator = choose_accelerator(name.partition(":")[0], several=devices * nodes > 1)
    first, count = int(found[1] or 0), torch.cuda.device_count()
    if accelerator == "cuda" and (found[1] or devices > 1):
        require(first + devices <= count, f"There is no cuda:{first + devices - 1}; the last GPU is cuda:{count - 1}.")
    chosen = devices if found[1] is None else list(range(first, first + devices))
    return {"accelerator": accelerator, "devices": chosen} | ({"num_nodes": nodes} if nodes > 1 else {})


def choose_accelerator(asked: Any, several: bool) -> Any:
    """`auto` is CUDA or the CPU. Lightning would also take Apple's MPS, which lacks float64."""
    if asked not in ("auto", "cuda", "gpu"):
        return asked
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the messages below have the reason
        if torch.cuda.is_available():
            return "cuda"
    require(asked == "auto", f"No GPU can be used ({_why_not()}); run on the CPU, or install a torch that suits it.")
    if _has_gpu():
        trouble = f"This machine has a GPU that torch cannot use ({_why_not()})"
        require(not several, f"{trouble}; install a torch that suits it, or set `accelerator` to cpu.")
        warn(f"{trouble}, so this runs on the CPU.")
    return "cpu"


def describe(trainer: Trainer) -> str:
    device, nodes = trainer.strategy.root_device, trainer.num_nodes
    if device.type == "cpu":
        text = "the CPU" if trainer.num_devices == 1 else f"{trainer.num_devices} CPU processes"
    else:
        text = ", ".join(f"{device.type}:{number}" for number in trainer.device_ids)
        text += f" ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else ""
    return text if nodes == 1 else f"{text} of each of {nodes} nodes"


def _has_gpu() -> bool:
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    return torch.cuda.device_count() > 0 or any(_DRIVERS_FILES.glob("nvidia[0-9]*"))


def _why_not() -> str:
    try:
        torch.cuda.init()
    except Exception as error:
        return reason(error).partition(". ")[0]
    return "torch finds none"
