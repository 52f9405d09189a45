"""The result of one piece of work on disk: an Arrow tensor for each array, a file for each Arrow buffer, and JSON
for the rest."""

import json
import secrets
import shutil
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from datamodules.blocks.table import Blocked, Index, outer
from datamodules.errors import InputError, Transient, reason

_LISTING = "result.json"


class Stored(Blocked):
    """A table in a file, which is mapped only while something of it is in use.

    `owner` is kept alive with it, as a temporary folder must be.
    """

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: str, owner: object) -> None:
        super().__init__(shape, dtype, shape[1])
        self.path, self._owner = path, owner

    def outer(self, rows: Index, columns: Index) -> np.ndarray:
        return outer(_mapped(self.path, self.shape, self.dtype), rows, columns)

    def points(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return _mapped(self.path, self.shape, self.dtype)[rows, columns]


def save(result: Mapping[str, Any], folder: Path) -> None:
    """The folder appears whole, or not at all. An array keeps its order in memory."""
    draft = folder.with_name(f".{folder.name}.{secrets.token_hex(4)}")
    arrays = {name: part for name, part in result.items() if isinstance(part, np.ndarray)}
    buffers = [name for name, part in result.items() if isinstance(part, pa.Buffer)]
    try:
        draft.mkdir(parents=True)
        for name in buffers:
            (draft / name).write_bytes(result[name])
        for name, array in arrays.items():
            array = array if array.flags.f_contiguous else np.ascontiguousarray(array)
            if array.size:
                with pa.OSFile(str(draft / f"{name}.arrow"), "wb") as file:
                    plain = np.atleast_1d(array).view(np.uint8 if array.dtype == bool else array.dtype)
                    pa.ipc.write_tensor(pa.Tensor.from_numpy(plain), file)
        listing = {
            "arrays": {name: [array.shape, array.dtype.name] for name, array in arrays.items()},
            "files": buffers,
            "others": {name: part for name, part in result.items() if name not in (*arrays, *buffers)},
        }
        (draft / _LISTING).write_text(json.dumps(listing))
        draft.rename(folder)
    except OSError as error:
        raise Transient(f"A block cannot be kept in {folder.parent.parent} ({reason(error)}).") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def load(folder: Path, large: Collection[str] | bool, owner: object) -> dict[str, Any]:
    """What `save` was given. The `large` tables stay on disk, other arrays are read-only, and a buffer is a path."""
    try:
        listing = json.loads((folder / _LISTING).read_bytes())
    except (OSError, ValueError) as error:
        raise _damaged(folder, error) from error
    result = listing["others"] | {name: folder / name for name in listing["files"]}
    for name, (shape, dtype) in listing["arrays"].items():
        described = folder / f"{name}.arrow", tuple(shape), dtype
        stays = large and len(shape) == 2 if isinstance(large, bool) else name in large
        result[name] = Stored(*described, owner) if stays else _mapped(*described)
    return result


def _mapped(path: Path, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    if not all(shape):
        return np.empty(shape, dtype)
    try:
        with pa.memory_map(str(path)) as file:
            return pa.ipc.read_tensor(file).to_numpy().view(dtype).reshape(shape)
    except (OSError, pa.ArrowException) as error:
        raise _damaged(path.parent, error) from error


def _damaged(folder: Path, error: Exception) -> InputError:
    return InputError(f"A block cannot be read ({reason(error)}); run it again.")
