from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from torch.utils._python_dispatch import TorchDispatchMode

import zoo
from datamodules import InputError
from datamodules.clock import wall_clock
from tests.support import fit, traffic
from zoo.live.scorer import Scorer

MODELS = {
    "context": ("context", {"causal": True}),
    "first context": ("context", {"causal": True, "revision": 1}),
    "incident": ("incident", {}),
    "profile": ("profile", {}),
    "swtf": ("swtf", {"days": 5}),
}


@cache
def case(name, step="1h", days=50):
    """Over a holiday and the autumn's clock change, with a lasting change, skipped steps and skipped days."""
    data = traffic(8, days, step, incidents_per_day=2)
    daily, values = len(data.times) // days, data.values.copy()
    values[17 * daily :, 0] *= 0.3
    times = pd.date_range("2024-10-14", periods=len(values), freq=step, tz="America/New_York")
    data = replace(data, values=values, times=times, country="US")
    rows = np.arange(14 * daily, len(values))
    rows = rows[(rows % 53 > 2) & ((rows < 24.5 * daily) | (rows > 27.2 * daily))]
    new = replace(data, values=values[rows], times=times[rows], labels=None, incidents=None)
    return fit(MODELS[name][0], data.during(slice(14 * daily)), **MODELS[name][1]), data, new


def in_batches(scorer, clock, values, cuts):
    parts = [scorer.score(*steps) for steps in zip(np.split(clock, cuts), np.split(values, cuts), strict=True)]
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


@pytest.mark.parametrize(
    "arguments", [*((name,) for name in MODELS), ("context", "5min", 22), ("incident", "5min", 22)], ids=str
)
def test_live_scores_are_the_batch_ones(arguments):
    model, _, new = case(*arguments)
    clock, found = wall_clock(new.times), model.detect(new)
    change = int(np.flatnonzero(np.diff(clock) <= 0)[0])
    cuts = sorted({*range(30), *range(change - 3, change + 15), *range(0, len(clock), 97)})
    expected, scores = in_batches(Scorer(model), clock, new.values, cuts)
    np.testing.assert_allclose(scores, found.scores, rtol=2e-3, atol=1e-3)
    np.testing.assert_allclose(expected, found.expected, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("name", ["context", "incident", "profile"])
@pytest.mark.parametrize("learns", [False, True])
def test_it_resumes_with_the_same_scores(name, learns):
    fitted, _, new = case(name)
    fitted.save("model.ckpt")
    clock, scorer, stop = wall_clock(new.times), Scorer(zoo.load("model.ckpt")), 735
    scorer.score(clock[:stop], new.values[:stop])
    if learns:
        scorer.learn(clock[: stop - 5], new.values[: stop - 5])
    scorer.model.save("model.ckpt")
    kept = slice(stop - scorer.history_steps, stop)
    resumed = Scorer(zoo.load("model.ckpt"), clock[kept], new.values[kept])
    rest = clock[stop:], new.values[stop:]
    np.testing.assert_allclose(resumed.score(*rest), scorer.score(*rest), rtol=1e-4, atol=1e-4)


def test_steps_within_the_history_replace_it():
    model, data, _ = case("context")
    again, scorer = data.during(slice(10 * 24, 16 * 24)), Scorer(model)
    for _ in range(2):
        scores = scorer.score(wall_clock(again.times), again.values)[1]
        np.testing.assert_allclose(scores, model.detect(again).scores, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", ["context", "first context", "incident", "profile"])
def test_a_step_makes_no_table_of_the_size_of_a_week_and_memory_stays_flat(name):
    model, _, new = case(name)
    clock, scorer, sizes = wall_clock(new.times), Scorer(model), []

    class Sizes(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            if hasattr(result, "numel") and not function.is_view:
                sizes.append(result.numel())
            return result

    noon = np.flatnonzero(new.times.hour == 12)[-1]
    in_batches(scorer, clock[:noon], new.values[:noon], range(0, noon, 40))
    with Sizes():
        scorer.score(clock[noon : noon + 1], new.values[noon : noon + 1])
    assert max(sizes) < 2 * 24 * len(new.sensors)
    assert sum(len(steps[0]) for steps in scorer._past) <= scorer.history_steps + 40


def test_a_model_that_looks_ahead_is_refused():
    with pytest.raises(InputError, match="causal"):
        Scorer(fit("context", traffic(2, 4)))
