import numpy as np
import pandas as pd
import pytest

from datamodules import Injection, InputError, Taiwan
from tests import public_files


@pytest.mark.parametrize("rising", [False, True])
def test_a_carriageway_is_fitted_before_its_last_month(tmp_path, rising):
    split = Taiwan(path=str(public_files.taiwan(tmp_path, rising=rising))).split
    data, february = split.data, pd.Timestamp("2024-02-01")
    assert (data.sensors[:2], data.quantities[:2]) == (("G0-G1 speed", "G0-G1 flow"), ("speed", "flow"))
    assert data.sites.downstream.tolist() == [[0, 1, 2, 3, 4], [1, 2, 3, 4, 5]]
    assert (data.sites.lengths == 4).all()
    assert (len(data.incidents), data.country, data.incidents["queue_km"].dtype) == (36, "TW", float)
    np.testing.assert_array_equal(split.test[:, 0], data.times >= february)
    assert split.validation_start == len(split.known.times)
    assert split.known.incidents["start"].max() < february


def test_speeds_alone_are_enough(tmp_path):
    public_files.taiwan(tmp_path)
    for name in ("flow.parquet", "segments.csv", "crashes.csv"):
        (tmp_path / name).unlink()
    data = Taiwan(path=str(tmp_path)).split.data
    assert (set(data.quantities), data.labels, data.graph) == ({"speed"}, None, None)
    with pytest.raises(InputError, match="within one month"):
        _ = Taiwan(path=str(tmp_path), until="2024-02-01").split


def test_places_are_kept_and_injected_whole(tmp_path):
    options = {"path": str(public_files.taiwan(tmp_path)), "keep": ["G1-G2", "G2-G3"]}
    plain, injected = Taiwan(**options).split.data, Taiwan(**options, inject=Injection()).split.data
    assert (len(plain.sensors), set(plain.incidents["sensor"])) == (4, {"G1-G2", "G2-G3"})
    assert (injected.incidents, injected.places) == (None, plain.places)
    ratio = injected.values / plain.values
    assert np.nanmin(ratio) < 0.9
    assert np.nanmax(np.abs(ratio[:, ::2] - ratio[:, 1::2])) < 1e-9


def test_the_real_freeway(real):
    split = Taiwan(path=str(real("taiwan-freeway/speed.parquet"))).split
    assert split.data.values.shape == (17280, 174)
    assert (len(split.data.incidents), len(split.known.incidents)) == (1149, 593)
