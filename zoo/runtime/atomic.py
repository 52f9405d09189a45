"""Write a file so that it is either whole or untouched."""

import os
import re
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: Path, folders: bool = False) -> Iterator[Path]:
    """Yields a draft to write, which takes the place of `path` if nothing goes wrong. `folders` allows those too."""
    draft, earlier = (path.with_name(f".{secrets.token_hex(4)}.{path.name}") for _ in range(2))
    try:
        yield draft
        flush(draft)
        if (
            path.exists() and folders and (draft.is_dir() or path.is_dir())
        ):  # only a file can take a file's place at once
            path.rename(earlier)
        draft.replace(path)
        remove(earlier)
    finally:
        remove(draft)


def flush(path: Path) -> None:
    for each in path.iterdir() if path.is_dir() else [path]:
        with each.open("rb+") as file:
            os.fsync(file.fileno())


def remove_drafts(folder: Path, names: Collection[str], before: float) -> None:
    """Those of these files that a killed process has left, and that were last touched `before` that time."""
    for draft in folder.glob(".????????.*"):
        with suppress(OSError):
            if re.match(r"\.[0-9a-f]{8}\.", draft.name) and draft.name[10:] in names and draft.stat().st_mtime < before:
                remove(draft)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
