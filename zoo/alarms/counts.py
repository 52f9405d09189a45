"""How many readings are scored and flagged, by step and by sensor. The report needs no more of most of them."""

from typing import NamedTuple

import numpy as np

from datamodules.blocks.work import by_blocks
from datamodules.data import TrafficData


class Counts(NamedTuple):
    """Of the scored `readings`, the `flagged` ones and, if there are labels, the `labelled` ones.

    Attributes:
        by_step: (T,) each.
        by_year: (years, N) each.
        unscored: The readings that have no score.
    """

    by_step: dict[str, np.ndarray]
    by_year: dict[str, np.ndarray]
    years: list[int]
    unscored: int


def count(data: TrafficData, scores: np.ndarray, flags: np.ndarray) -> Counts:
    years, firsts = np.unique(data.times.year, return_index=True)
    names = ["readings", "flagged", *["labelled"] * (data.labels is not None)]

    def in_block(columns: slice) -> dict[str, np.ndarray]:
        scored = ~np.isnan(scores[:, columns])
        marks = [scored, flags[:, columns], *([] if data.labels is None else [data.labels[:, columns] & scored])]
        return {
            "by_step": np.stack([each.sum(axis=1, dtype=np.int32) for each in marks]),
            "by_year": np.array([[year.sum(0, np.int32) for year in np.split(each, firsts[1:])] for each in marks]),
            "unscored": np.array([np.count_nonzero(data.observed[:, columns] & ~scored)]),
        }

    found = by_blocks("Counting", scores, in_block, summed=["by_step"])
    by_step, by_year = (dict(zip(names, found[key].astype(np.int64), strict=True)) for key in ("by_step", "by_year"))
    return Counts(by_step, by_year, years.tolist(), int(found["unscored"].sum()))
