"""Tables that need no file: pandas' DataFrames, and whatever speaks Arrow, as Polars and DuckDB do."""

from typing import Any

import pandas as pd
import pyarrow as pa

from datamodules.errors import InputError, reason
from datamodules.readers.tables.found import Found, from_frame

NAME = "table"


def is_table(source: object) -> bool:
    return isinstance(source, pd.DataFrame | pd.Series) or hasattr(source, "__arrow_c_stream__")


def as_frame(source: Any) -> pd.DataFrame:
    """A stream of batches can be read only once."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return pd.DataFrame(source)
    try:
        table = pa.table(source)
        plain = pa.schema(
            field.with_type(pa.float64()) if pa.types.is_decimal(field.type) else field for field in table.schema
        )
        return table.cast(plain).to_pandas(date_as_object=False)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"The Arrow table cannot be read ({reason(error)}).") from None


def found_in(frame: pd.DataFrame) -> Found:
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None and "time" not in frame:
        frame = frame.rename_axis("time")
    return Found(from_frame(frame), [])
