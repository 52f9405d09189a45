"""Fetch a public dataset into the cache, when the user asks for it."""

import os
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory

import pooch

from datamodules.errors import InputError, reason, warn
from datamodules.home import user_path


@dataclass(frozen=True)
class Download:
    """
    Attributes:
        name: The file's name in the cache. A zip archive is unpacked beside it.
        url: Where the file is published.
        sha256: The file's checksum, if known.
        usual_sha256: The checksum of the usual copy of a file in the archive, which may differ from it.
    """

    name: str
    url: str
    sha256: str | None = None
    usual_sha256: str | None = None

    def fetch(self, folder: Path, url: str | None = None, last: Sequence[str] = ()) -> None:
        """Make `folder` hold the dataset, from `url` if a mirror is given. Several processes may do so at once.

        Files whose names match a pattern in `last` appear last, so that whoever sees them finds the others too.
        """
        url = url or self.url
        pooch.get_logger().setLevel("WARNING")
        try:
            folder.mkdir(parents=True, exist_ok=True)  # pooch's own would fail if another rank came first
            pooch.retrieve(url, self.sha256, self.name, folder)
            files = _unpack(folder / self.name, last) if self.name.endswith(".zip") else []
        except (OSError, ValueError, zipfile.BadZipFile) as error:
            if isinstance(error, zipfile.BadZipFile):
                (folder / self.name).unlink(missing_ok=True)  # an error page, which would block the next try
            cause = "its checksum is wrong" if "SHA256" in str(error) else reason(error)
            raise InputError(
                f"The download failed ({cause}); fetch {url} yourself and save it as {folder / self.name}."
            ) from None
        if files and self.usual_sha256 and self.usual_sha256 not in (pooch.file_hash(str(file)) for file in files):
            warn(f"{self.name} does not hold the usual copy of this dataset, so results may differ.")


def _unpack(file: Path, last: Sequence[str]) -> list[Path]:
    """The archive's files, beside it. Each appears whole."""
    folder = file.parent
    with zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        members.sort(key=lambda member: any(fnmatch(member.filename.lower(), pattern) for pattern in last))
        files = []
        for member in members:
            target = folder / member.filename
            if not (target.is_file() and target.stat().st_size == member.file_size):
                with TemporaryDirectory(prefix=".", dir=folder) as own:
                    draft = Path(archive.extract(member, own))
                    target = folder / draft.relative_to(own)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    draft.replace(target)
            files.append(target)
    return files


def cache_folder(dataset: str) -> Path:
    return user_path(os.environ.get("TRAFFIC_ZOO_CACHE") or pooch.os_cache("traffic-zoo")) / dataset
