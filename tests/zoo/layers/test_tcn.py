import pytest
import torch
import torch.nn.functional as F

from zoo.layers import tcn


@pytest.mark.parametrize(("steps", "dropout"), [(10, 0), (10, 0.2), (3, 0.2)])
def test_values_and_gradients_are_those_of_torchs_convolutions(steps, dropout, monkeypatch):
    masks, draw = [], tcn._survivors
    monkeypatch.setattr(tcn, "_survivors", lambda *arguments: masks.append(draw(*arguments)) or masks[-1])
    network, signal = tcn.TCN(2, (5, 7, 3), dropout), torch.randn(steps, 6, 2, requires_grad=True)
    ours, plain = network(signal), network.layers[0](signal.permute(1, 2, 0))
    for depth, layer in enumerate(network.layers[1:]):
        kept = masks[depth].view(steps, 6, -1).permute(1, 2, 0) / (1 - dropout) if dropout else 1
        plain = layer(F.pad(plain.relu() * kept, (2 * 2**depth, 0)))
    results, direction = [ours, plain[:, 0].T], torch.randn(steps, 6)
    torch.testing.assert_close(*results)
    torch.testing.assert_close(
        *(torch.autograd.grad(each, [signal, *network.parameters()], direction) for each in results)
    )


def test_dropout_drops_its_share_of_every_channel_independently():
    kept = tcn._survivors(torch.empty(50_001, 7), 0.2).float()
    assert (kept.mean(dim=0) - 0.8).abs().max() < 0.01
    assert (kept.T.corrcoef() - torch.eye(7)).abs().max() < 0.02
