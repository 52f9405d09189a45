"""`scores.parquet`, which is written beside the other results: by a thread, or block by block by all processes."""

import os
import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pyarrow as pa

from datamodules.blocks.table import blocks_of, in_blocks
from datamodules.blocks.work import each
from zoo.report.tables import encode_scores
from zoo.result import Detection
from zoo.runtime import ranks


@contextmanager
def writing_scores(found: Detection | None, flagged_only: bool) -> Iterator[Callable[[Path], object]]:
    """Every rank comes here at the end of its job. The first gets the function that writes the scores to a path.

    Of data in blocks, they are a folder with a file per block. The other ranks write those while the first one tells
    the findings.
    """
    if found is None or not in_blocks(found.data.values):
        first = ranks.Ranks().rank == 0
        ranks.leave()
        with ThreadPoolExecutor(1) as thread:
            encoded = thread.submit(encode_scores, found, slice(None), flagged_only) if found and first else None
            yield lambda path: thread.submit(lambda: path.write_bytes(encoded.result() if encoded else b""))
        return
    blocks = blocks_of(found.data.values)

    @cache
    def parts() -> list[Path]:
        def encode(number: int) -> dict[str, pa.Buffer]:
            return {"scores": encode_scores(found, blocks[number], flagged_only)}

        with ranks.together():
            return [part["scores"] for part in each("Writing scores", len(blocks), encode)]

    def gather(folder: Path) -> None:
        folder.mkdir()
        for number, part in enumerate(parts()):
            try:
                os.link(part, folder / f"part-{number:05d}.parquet")
            except OSError:  # another disk, or one without links
                shutil.copyfile(part, folder / f"part-{number:05d}.parquet")

    yield gather
    parts()
    ranks.leave()
