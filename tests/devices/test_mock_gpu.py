"""Every model under CUDA's rules, by `traffic-zoo check` on a mock GPU in one process of its own."""

import json
import re
from contextlib import chdir
from pathlib import Path

import pytest

from tests.support import python
from zoo.base.families.network import Forecaster
from zoo.leaderboard.devices import cases
from zoo.registry import model_class

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("mock_gpu")]
every_case = pytest.mark.parametrize("case", [str(case) for case in cases()])
NETWORKS = [str(case) for case in cases() if issubclass(model_class(case.name), Forecaster)]


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("mock_gpu")):
        python("-m", "tests.devices.checked_run")
        return json.loads(Path("seen.json").read_text())


def result_of(case, run):
    return re.search(rf"(?m)^{case}  [ \d.e+-]*(.*)", run["out"])[1]


@every_case
def test_a_deterministic_fit_and_test_give_the_cpus_numbers(seen, case):
    assert result_of(case, seen["sound"]) == "ok"
    assert seen["cases"][case]["gap"] < 1e-4


@every_case
def test_the_memory_estimate_covers_the_peak(seen, case):
    assert 0 < seen["cases"][case]["peak"] <= seen["cases"][case]["estimate"]


@pytest.mark.parametrize("case", NETWORKS)
def test_the_host_waits_for_no_training_step(seen, case):
    before_training, _first_step, *later_steps = seen["cases"][case]["waits"]
    assert before_training
    assert later_steps == [[]] * 4


def test_data_in_blocks_is_fitted_and_scored_there_too(seen):
    assert len(seen["blocks"]) == 5 and max(seen["blocks"].values()) < 1e-4


def test_check_succeeds_if_all_agree(seen):
    assert (seen["sound"]["code"], seen["sound"]["err"]) == (0, "")
    assert seen["sound"]["out"].endswith(f"{len(cases())} agree with the CPU.\n")


def test_check_names_each_fault_goes_on_and_fails(seen):
    run = seen["faulty"]
    assert "both mock:0 and cpu" in result_of("profile", run)
    assert "does not have a deterministic implementation" in result_of("pca", run)
    assert result_of("snd", run) == "FAILED: too far apart"
    assert result_of("three_sigma", run) == "ok"
    assert run["code"] == 1
    assert run["err"].startswith("error: 3 of 4 failed on mock:0")
