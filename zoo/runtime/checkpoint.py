"""The checkpoint file: a Lightning checkpoint of tensors and primitives, with a section of our own."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from datamodules.errors import InputError, reason, require
from zoo.runtime.atomic import replacing

KEY = "traffic_zoo"
FORMAT = 2


def write(content: dict[str, Any], path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft, draft.open("wb") as file:
            torch.save(content, file)
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path} cannot be written ({reason(error)}).") from error


def read_safely(path: Path, foreign: str, damaged: str) -> Any:
    """What `write` wrote, with no code run from the file. Refuses with one of the two sentences."""
    with path.open("rb") as file:
        require(file.read(2) == b"PK", foreign)
    try:
        with zipfile.ZipFile(path) as archive:  # torch itself does not look at the checksums
            intact = archive.testzip() is None
    except Exception:
        intact = False
    require(intact, damaged)
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise InputError(foreign) from error


def read(path: Path) -> dict[str, Any]:
    require(path.exists(), f"{path} does not exist.")
    require(not path.is_dir(), f"{path} is a folder; give the checkpoint in it, such as {path / 'model.ckpt'}.")
    foreign = f"{path} is not a traffic-zoo checkpoint."
    content = read_safely(path, foreign, f"{path} is cut short or damaged; copy it again, or train again.")
    section = content.get(KEY) if isinstance(content, dict) else None
    if not isinstance(section, dict) or not isinstance(section.get("format"), int) or "model" not in section:
        raise InputError(foreign)
    require(section["format"] <= FORMAT, f"{path} was written by a newer traffic-zoo; upgrade to read it.")
    return content


def plain(value: Any) -> Any:
    """`value` in the types that `weights_only` loading accepts."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    require(
        value is None or type(value) in (bool, int, float, str),
        f"A model's arguments must be numbers, text or lists of them, not a {type(value).__name__}.",
    )
    return value
