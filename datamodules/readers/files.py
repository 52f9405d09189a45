"""Turn whatever goes wrong while a file is opened into one sentence."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from datamodules.errors import InputError, reason, require


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Wrap a library's attempt to parse `path` as `kind`. Damaged bytes can make it raise anything."""
    require(path.exists(), f"{path} does not exist.")
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path} cannot be read as {kind} ({reason(error)}).") from error
