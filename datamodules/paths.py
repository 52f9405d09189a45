"""The routes that traffic takes over the links."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Paths:
    """For each path: where it begins and ends, and the ids of its links in order."""

    origins: Sequence[str]
    destinations: Sequence[str]
    links: Sequence[Sequence[str]]

    def matrix(self, sensors: Sequence[str]) -> sparse.csr_array:
        """Links x paths, one where a link is on a path. A link that is not among `sensors` is left out."""
        rows = pd.Index(sensors).get_indexer([link for path in self.links for link in path])
        columns = np.repeat(np.arange(len(self.links)), [len(path) for path in self.links])
        entries = np.ones((rows >= 0).sum()), (rows[rows >= 0], columns[rows >= 0])
        return sparse.csr_array(entries, shape=(len(sensors), len(self.links))).sign()
