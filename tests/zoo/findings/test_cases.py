"""Made-up files in the shapes of real ones."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from datamodules import read
from tests.support import fit

CASES = Path(__file__).with_name("cases")


def detect(name):
    data = read(CASES / f"{name}.csv")
    return fit("context", data).detect(data)


@pytest.mark.parametrize(("name", "end"), [("roadworks", "2024-03-24"), ("roadworks_2weeks", "2024-03-10")])
def test_roadworks_are_one_lasting_change(name, end):
    (finding,) = detect(name).findings.itertuples()
    assert (finding.kind, finding.sensors) == ("lasting change", ["S1"])
    assert (finding.start, finding.end) == (pd.Timestamp("2024-02-26"), pd.Timestamp(f"{end} 23:00"))
    assert finding.change == pytest.approx(-0.5, abs=0.02)
    assert finding.text.startswith("S1 was 50% lower")


def test_a_week_long_collapse_comes_first():
    findings = detect("week_long_collapse_missed").findings
    first = findings.iloc[0]
    assert (first["kind"], sorted(first["sensors"])) == ("lasting change", ["East", "West"])
    assert first["start"] == pd.Timestamp("2023-02-07")
    assert first["end"].day in (14, 15)  # the 15th is at a third of the usual
    assert -0.95 < first["change"] < -0.75
    assert "sensor fault" not in set(findings["kind"])


def test_kinds_and_figures_agree():
    found = detect("drop_shown_with_surge_numbers")
    events = found.events
    assert ((events["kind"] == "drop") == (events["observed"] < events["expected"])).all()
    drop, surge = found.findings.itertuples()
    assert drop.change < 0 < surge.change
    assert "lower" in drop.text and "fewer" in drop.text and "more than" in surge.text


def test_a_quiet_road_is_not_dead():
    found = detect("sparse")
    assert found.findings.empty
    assert not found.events["fault"].any()


def test_an_impossible_value_is_that_and_nothing_else():
    found = detect("huge")
    drop, fault = found.findings.itertuples()  # on another day, S2 does fall to a fifth for four hours
    assert (fault.kind, fault.sensors, fault.start) == ("sensor fault", ["S1"], pd.Timestamp("2024-01-04 08:00"))
    assert "impossible" in fault.text
    assert (drop.sensors, drop.start) == (["S2"], pd.Timestamp("2024-01-09 08:00"))
    assert np.isfinite(found.scores).all(axis=None)
    assert found.flags.loc["2024-01-04"].sum(axis=None) == 1
