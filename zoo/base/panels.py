"""What a model can add to the report."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd


@dataclass(frozen=True, eq=False)
class Panel:
    """A titled figure. `content` is drawn as a line per column over its index, as a signed matrix, or as a table."""

    title: str
    caption: str
    kind: Literal["lines", "matrix", "table"]
    content: pd.DataFrame
