"""Turn whatever goes wrong while a file is opened into one sentence."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from datamodules.errors import InputError, reason, require


@contextmanager
def reading(path: Path | str, kind: str) -> Iterator[None]:
    """Wrap a library's attempt to parse a file, or its bytes by name, as `kind`.

    Damaged bytes can make it raise anything.
    """
    require(isinstance(path, str) or path.exists(), f"{path} does not exist.")
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        raise InputError(f"{path} cannot be read as {kind} ({reason(error)}).") from error
