"""`~` in a path that a user gives, where no shell has replaced it."""

import os
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111  (pathlib's own fails on a name such as `~old.csv`)
