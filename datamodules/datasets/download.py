"""Fetch a public dataset into the cache, when the user asks for it."""

import os
import zipfile
from dataclasses import dataclass
from pathlib import Path

import pooch

from datamodules.errors import InputError, reason, warn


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

    def fetch(self, folder: Path, url: str | None = None) -> None:
        """Make `folder` hold the dataset, from `url` if a mirror is given."""
        url = url or self.url
        pooch.get_logger().setLevel("WARNING")
        unpack = pooch.Unzip(extract_dir=".") if self.name.endswith(".zip") else None
        try:
            files = pooch.retrieve(url, self.sha256, self.name, folder, processor=unpack)
        except (OSError, ValueError, zipfile.BadZipFile) as error:
            if isinstance(error, zipfile.BadZipFile):
                (folder / self.name).unlink()  # an error page, which would block the next try
            cause = "its checksum is wrong" if "SHA256" in str(error) else reason(error)
            raise InputError(
                f"The download failed ({cause}); fetch {url} yourself and save it as {folder / self.name}."
            ) from None
        if unpack and self.usual_sha256 and self.usual_sha256 not in map(pooch.file_hash, files):
            warn(f"{self.name} does not hold the usual copy of this dataset, so results may differ.")


def cache_folder(dataset: str) -> Path:
    return Path(os.environ.get("TRAFFIC_ZOO_CACHE") or pooch.os_cache("traffic-zoo")) / dataset
