"""What DDP may leave alone. tests/zoo/test_ranks.py holds the ranks' weights and statistics equal."""

import pytest
import torch

from tests.support import fit, traffic


@pytest.mark.parametrize("name", ["dkfn", "stawnet"])
def test_ddp_broadcasts_only_buffers_that_a_training_step_may_change_and_read(name, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    model = fit(name, traffic(3, 7), {"max_steps": 1})
    model.network.register_buffer("codebook", torch.zeros(2))
    torch.distributed.init_process_group("gloo", store=torch.distributed.HashStore(), rank=0, world_size=1)
    try:
        assert list(torch.nn.parallel.DistributedDataParallel(model).named_module_buffers) == ["network.codebook"]
    finally:
        torch.distributed.destroy_process_group()
