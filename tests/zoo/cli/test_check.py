"""What `traffic-zoo check` says without a GPU. tests/devices/ runs it on a mock one."""

import sys

import pytest
import torch


@pytest.mark.parametrize("device", ["cuda:99", "gpu"])
def test_a_device_that_torch_cannot_use_is_refused(cli, device):
    assert f"cannot use the device {device}" in cli("check", "--device", device, fails=True)


def test_an_unknown_model_is_refused(cli):
    assert "did you mean 'profile'" in cli("check", "profil", "--device", "cpu", fails=True)


def test_a_model_without_its_package_is_skipped(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "prophet", None)
    printed = cli("check", "prophet", "profile", "--device", "cpu", "--deterministic")
    assert "skipped: prophet needs the package prophet" in printed
    assert "1 agree with the CPU; 1 skipped." in printed
    assert not torch.are_deterministic_algorithms_enabled()
    assert "Nothing was checked" in cli("check", "prophet", "--device", "cpu", fails=True)
