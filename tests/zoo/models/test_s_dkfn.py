from dataclasses import replace

import numpy as np
import pytest
import torch

import zoo
from benchmarks.reference.s_dkfn import PAPER, PlainSDKFN
from datamodules import Injection
from datamodules.split import Split
from tests.support import fit, traffic
from zoo.evaluation.metrics import evaluate


def test_the_papers_options_compute_what_the_plain_network_does():
    native, plain = zoo.create("s_dkfn", **PAPER), PlainSDKFN(**PAPER)
    for model in (native, plain):
        model.prepare(Split.by_time(traffic(12), 0, 0), model.device)
    ours, theirs = native.network, plain.network

    def scatter(layer, dense):
        layer.weight.copy_(dense[tuple(layer.edges)])

    with torch.no_grad():
        for weights in theirs.parameters():
            weights.add_(0.1 * torch.randn_like(weights))
        scatter(ours.spatial, theirs.graph_weight.flatten(0, 1))
        for cell, lstm in zip(ours.cells, (theirs.spatial, theirs.temporal), strict=True):
            scatter(cell.cell_gate, lstm.cell_weight)
            weight = torch.cat([gate.weight for gate in lstm.gates])
            cell.from_hidden.weight.copy_(weight[:, :24])
            cell.from_input.weight.copy_(weight[:, 24:])
            cell.from_input.bias.copy_(torch.cat([gate.bias for gate in lstm.gates]))
        ours.fusion.log_c.copy_(theirs.log_c)
    pairs = [(ours.temporal.merge, theirs.merge), (ours.temporal.layers, theirs.convolutions)]
    for target, source in (*pairs, (ours.expand, theirs.expand), (ours.coder, theirs.coder)):
        target.load_state_dict(source.state_dict())
    past, future = torch.randn(5, 10, 2, 12), torch.randn(5, 1, 2, 12)
    torch.testing.assert_close(native(past, future), plain(past, future))


def test_long_drops_are_found_though_the_training_data_has_them():
    calm = traffic(6, 14, "30min", quantity="speed", incidents_per_day=0)
    data = Injection("duration", every=150, duration=20).apply(calm, seed=0)
    ours, mean = (evaluate(fit(name, data).detect(data)) for name in ("s_dkfn", "historical_average"))
    assert ours["average_precision"] > max(0.9, mean["average_precision"])


@pytest.mark.parametrize(
    "options",
    [
        {"branches": "temporal"},
        {"branches": "graph"},
        {"encoder_decoder": False},
        {"rank": 2, "horizon": 3, "seasons": [["1D", 3], [168, 1]]},
        PAPER,
    ],
)
def test_each_option_trains_every_weight_and_loads_again(options):
    data = traffic(days=9)
    model = fit("s_dkfn", data, {"max_epochs": 1}, **options)
    model(
        torch.randn(2, 10, 1 + len(model.seasons), 8), torch.randn(2, model.horizon, 1 + len(model.seasons), 8)
    ).sum().backward()
    assert all(weights.grad is not None for weights in model.parameters())  # or DDP would stop
    model.save("model.ckpt")
    assert zoo.load("model.ckpt").detect(data).scores.equals(model.detect(data).scores)


def test_a_prediction_uses_nothing_within_its_horizon():
    data = traffic(days=9, gaps=0)
    model, values = fit("s_dkfn", data, {"max_epochs": 1}, horizon=3), data.values.copy()
    values[200:] += 20
    before, after = (model.detect(each).expected for each in (data, replace(data, values=values)))
    assert (before != after).any(axis=1).argmax() == 203


def test_the_two_forms_of_the_historical_average():
    data = traffic(gaps=0)
    frame = data.to_frame()
    recent = fit("historical_average", data, period=1, window=10).detect(data)
    np.testing.assert_allclose(recent.expected[10:], frame.rolling(10).mean().shift()[10:])
    seasonal = fit("historical_average", data).detect(data)
    mean = sum(frame.shift(24 * day) for day in range(1, 8)) / 7
    np.testing.assert_allclose(seasonal.scores[168:], (frame - mean)[168:] ** 2, atol=1e-6)
