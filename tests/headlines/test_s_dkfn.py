import pytest

from benchmarks.s_dkfn_paper import ENTRIES, measure
from benchmarks.usual_week import average_precision, configured
from datamodules import AnoLT, Injection, MetrLA


def may(real, kind, duration):
    path, inject = str(real("metr-la/metr-la-10-sensors.h5")), Injection(kind, duration=duration)
    return MetrLA(path, since="2012-05-01", until="2012-06-01", inject=inject, seed=0)


def test_training_gains_on_drops_that_build_up(real):
    data = may(real, "gradual", 20)
    trained, untrained, mean = (
        measure(ENTRIES[title], data)["average_precision"]
        for title in ("`s_dkfn`", "`s_dkfn`, untrained", "7-day mean")
    )
    assert trained == pytest.approx(0.44, abs=0.03)
    assert trained > max(untrained, mean) + 0.05


def test_the_papers_network_is_past_its_f1_long_before_it_converges(real):
    entry = ENTRIES["the paper's network"]._replace(epochs=10)
    assert measure(entry, may(real, "duration", 20))["f1"] > 0.8  # the paper has 0.717


def test_the_anolt_configs_average_precision(real):
    data = AnoLT(path=str(real("anolt")))
    figure = average_precision("s_dkfn", data, trainer={"max_epochs": 2}, **configured("s_dkfn"))
    assert figure == pytest.approx(0.699, abs=0.015)
