"""Later data is read as the training data was."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import yaml

import datamodules
import zoo
from datamodules import InputError
from datamodules.errors import TrafficWarning
from datamodules.ids import match_ids
from tests.support import fit, traffic

CASES = Path(__file__).parents[1] / "cases"
DATA = traffic(3, 21, incidents_per_day=0, gaps=0)


@pytest.fixture
def scored(cli):
    """Fit on one case, and score another. Gives the scores and the findings."""

    def run(history, new, fitting=(), scoring=()):
        cli("detect", CASES / f"{history}.csv", "--out", "found", "--overwrite", *fitting)
        cli("score", "found/model.ckpt", CASES / f"{new}.csv", "--out", "scored", "--overwrite", *scoring)
        return pd.read_parquet("scored/scores.parquet"), pd.read_csv("scored/findings.csv")

    return run


@pytest.mark.parametrize("scoring", [(), ("--timezone", "Europe/Berlin")])
def test_winters_offset_is_no_time_zone(scored, scoring):
    scores, findings = scored("hist_offset", "next_offset", scoring=scoring)
    assert len(scores) == 3 * 168 and not scores["flag"].any()
    assert findings.empty


def test_utc_is_converted_but_for_a_zone_that_was_utc_in_training():
    model = fit("profile", DATA.to_frame().tz_localize("UTC"))
    summer = DATA.to_frame()[:168].shift(freq="84D")
    assert not model.detect(summer.tz_localize("UTC").tz_convert("Asia/Tokyo")).flags.any(axis=None)
    assert not model.detect(summer.tz_localize("Europe/London")).flags.any(axis=None)
    with pytest.warns(TrafficWarning, match="set `timezone`"):
        model.detect(summer.tz_localize("+01:00"))


def test_the_marker_for_missing_is_remembered(scored):
    scores, _ = scored("hist_zero", "next_zero", ["--missing", 0])
    assert (scores["value"] > 0).all() and len(scores) < 3 * 168


@pytest.mark.parametrize("scoring", [(), ("--resample", "1h")])
def test_sums_stay_sums(scored, scoring):
    scores, _ = scored("hist_15min", "next_15min", ["--resample", "1h", "--aggregate", "sum"], scoring)
    assert scores["value"].sum() == pd.read_csv(CASES / "next_15min.csv", index_col=0).sum(axis=None)


def test_an_option_against_the_recipe_is_followed_with_a_warning():
    model = fit("profile", datamodules.read(CASES / "hist_15min.csv", resample="1h", aggregate="sum"))
    with pytest.warns(TrafficWarning, match="`aggregate` is mean here, but was sum"):
        means = model.read(CASES / "next_15min.csv", aggregate="mean")
    np.testing.assert_allclose(4 * means.values, model.read(CASES / "next_15min.csv").values)


def test_ids_match_across_leading_zeros_and_the_absent_are_named():
    model = fit("context", datamodules.read(CASES / "hist_007.csv"))
    with pytest.warns(TrafficWarning, match="'7', '8' were taken for '007', '008'"):
        assert model.detect(model.read(CASES / "next_7.csv")).scores.notna().all(axis=None)
    with pytest.warns(TrafficWarning, match="The data lacks '007', '008'"):
        model.detect(model.read(CASES / "next_7.csv").select(["100"]))


def test_no_id_is_matched_in_doubt():
    assert match_ids(["007", "07", "A 1", "10"], ["7", "a\u00a0 1", "1", "10.0"]).tolist() == [-1, 2, -1, 3]
    assert match_ids(["007"], ["007", "7"]).tolist() == [0, -1]
    assert match_ids(["1.05"], ["1.5"]).tolist() == [-1]


def test_an_overflow_in_the_history_hides_nothing(scored):
    clean, overflowed = (scored(history, "next", ["--threshold", 4])[0] for history in ("hist", "hist_overflow"))
    assert clean["flag"].any()
    assert overflowed["flag"].equals(clean["flag"])


def test_a_replay_of_the_last_week_of_training_is_a_fault(scored):
    findings = scored("hist", "replay")[1]
    assert findings.loc[findings["kind"] == "sensor fault", "text"].str.startswith("S1 replayed").tolist() == [True]


def test_thousands_are_told_by_the_whole_numbers_of_training():
    model = fit("profile", datamodules.read(CASES / "hist_roads.csv"))
    Path("one.csv").write_text("time,North Rd,Main St,Bridge\n2024-03-13T08:00,1.278,1.300,1.411\n")
    assert model.read("one.csv").values.tolist() == [[1278, 1300, 1411]]


def test_a_runs_config_holds_the_recipe(cli):
    cli("train", "--config", "profile_table", "--data.path", CASES / "hist_de.csv", "--out", "run")
    recipe = yaml.safe_load(Path("run/config.yaml").read_text())["data"]["init_args"]["recipe"]
    assert recipe and recipe == zoo.load("run/model.ckpt").layout.recipe
    cli("train", "--config", "run/config.yaml", "--out", "again")
    assert Path("again/events.csv").read_text() == Path("run/events.csv").read_text()


class Stream:
    """Speaks Arrow and nothing else, as a Polars frame or a DuckDB relation does."""

    def __init__(self, frame):
        self.table = pa.Table.from_pandas(frame, preserve_index=False)

    def __arrow_c_stream__(self, requested_schema=None):
        return self.table.__arrow_c_stream__(requested_schema)


LONG = DATA.to_frame().stack().rename("flow").reset_index()
TABLES = {
    "wide": DATA.to_frame(),
    "wide, unnamed index": DATA.to_frame().rename_axis(None),
    "wide, times in a column": DATA.to_frame().reset_index(),
    "long": LONG,
    "long, indexed": LONG.set_index(["time", "sensor"]),
    "long, as text": LONG.astype(str),
    "series": DATA.to_frame().stack(),
    "arrow": pa.Table.from_pandas(LONG),
    "stream": Stream(LONG),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_in_memory_are_read_fitted_and_scored(name):
    table = TABLES[name]
    np.testing.assert_array_equal(datamodules.read(table).values, DATA.values)
    scores = fit("profile", table).detect(table).scores
    np.testing.assert_allclose(scores[list(DATA.sensors)], fit("profile", DATA).detect(DATA).scores)


@pytest.mark.parametrize("thing", [np.zeros((9, 2)), {"a": [1]}, 7])
def test_what_is_no_table_gets_a_sentence(thing):
    with pytest.raises(InputError, match="Give a file, a DataFrame or an Arrow table"):
        datamodules.read(thing)


def test_a_sum_of_sensors_repeats_no_finding():
    frame = traffic(3, 56, incidents_per_day=0, gaps=0).to_frame()
    frame.loc["2024-02-05":"2024-02-18", "S1"] //= 4
    frame["Total"] = frame.sum(axis=1)
    assert fit("context", frame).detect(frame).findings["sensors"].tolist() == [["S1"]]
