from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from datamodules import InputError, read
from tests.support import traffic


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("layout", ["wide", "long"])
def test_clean_tables(layout, suffix):
    frame = traffic(3, 3).to_frame().set_axis(["007", "08", "x"], axis=1)
    rows = frame.reset_index()
    if layout == "long":
        rows = rows.melt("time", var_name="sensor", value_name="flow").dropna()
    getattr(rows, f"to_{suffix}")(f"table.{suffix}", index=False)
    data = read(f"table.{suffix}")
    assert data.sensors == ("007", "08", "x")
    assert data.times.equals(frame.index)
    np.testing.assert_array_equal(data.values, frame)


def test_an_array_needs_its_timing():
    np.save("counts.npy", np.arange(12).reshape(6, 2))
    with pytest.raises(InputError, match="start.*step"):
        read("counts.npy")
    data = read("counts.npy", start="2024-01-01", step="15min", missing=3)
    assert data.times[-1] == pd.Timestamp("2024-01-01 01:15")
    assert not data.observed[1, 1]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "h5", "npz", "mat", "pkl"])
def test_absent_empty_and_damaged_files_are_refused(suffix):
    path = Path(f"data.{suffix}")
    with pytest.raises(InputError, match="does not exist"):
        read(path)
    for content in (b"", np.random.default_rng(0).bytes(500)):
        path.write_bytes(content)
        with pytest.raises(InputError):
            read(path)
