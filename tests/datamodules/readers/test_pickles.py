import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from datamodules import InputError, read
from datamodules.readers.arrays.pickles import read_pickle
from tests import public_files
from tests.support import traffic


class Trap:
    def __reduce__(self):
        return Path("ran").touch, ()


def test_a_pickle_cannot_run_code():
    Path("graph.pkl").write_bytes(pickle.dumps([Trap()]))
    with pytest.raises(InputError, match="not plain data"):
        read_pickle(Path("graph.pkl"))
    assert not Path("ran").exists()


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_a_pickled_table_is_read(protocol):
    frame = traffic(days=2).to_frame()
    frame.to_pickle("table.pkl", protocol=protocol)
    pd.testing.assert_frame_equal(read_pickle(Path("table.pkl")), frame)


def test_pickles_in_hdf5_attributes_are_not_loaded():
    frame = traffic(days=2).to_frame()
    public_files.write_hdf5("table.h5", frame)
    with h5py.File("table.h5", "a") as file:
        file["df/axis1"].attrs["freq"] = np.bytes_(pickle.dumps(Trap(), protocol=0))
    np.testing.assert_array_equal(read("table.h5").values, frame)
    assert not Path("ran").exists()
