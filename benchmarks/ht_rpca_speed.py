"""One shrinkage step against the best plain form, and `rpca` against TensorLy."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

import datamodules
from benchmarks.harness import fit_quietly, in_new_process, print_table, real_data, timed
from benchmarks.reference.hankel import shrink_hankel_by_grams
from datamodules.simulate.low_rank import simulate_low_rank
from zoo.numerics.batches import map_in_threads
from zoo.numerics.hankel import largest_singular_value, shrink_hankel

CASES = {
    "Hangzhou, 80 x 2700, delay 108": ("hangzhou-metro/tensor.mat", 2700, 108, 3),
    "PEMS08, 170 x 8064, delay 288": ("pems/pems08_288_62_170.mat", 8064, 288, 1),
}


def one_step(case: str, plain: bool) -> tuple[np.ndarray, float, float]:
    """The result and its seconds; for our form, also the seconds of the eigendecompositions, which both forms share."""
    file, steps, delay, repeats = CASES[case]
    matrix = torch.from_numpy(datamodules.read(real_data(file)).values[:steps].T.copy())
    matrix /= matrix.abs().max()
    threshold, shared = 0.01 * largest_singular_value(matrix, delay), []

    def clocked(function: Callable[[Tensor], Tensor], grams: Tensor) -> Tensor:
        result, seconds = timed(lambda: map_in_threads(function, grams))
        shared.append(seconds)
        return result

    shrink = shrink_hankel_by_grams if plain else partial(shrink_hankel, map_slices=clocked)
    result, seconds = timed(lambda: shrink(matrix, threshold, delay), repeats if plain else 3)
    return result.numpy(), seconds, min(shared, default=np.nan)


def steps() -> Iterator[dict[str, object]]:
    for case in CASES:
        (ours, our_time, shared), our_memory = in_new_process(one_step, case, False)
        (plain, plain_time, _), plain_memory = in_new_process(one_step, case, True)
        yield {
            "case": case,
            "plain s": plain_time,
            "ours s": our_time,
            "speed-up": plain_time / our_time,
            "eigendecompositions s": shared,
            "plain GB": plain_memory,
            "ours GB": our_memory,
            "largest difference": float(np.abs(ours - plain).max()),
        }


def against_tensorly() -> Iterator[dict[str, object]]:
    from tensorly.decomposition import robust_pca

    data, _, sparse = simulate_low_rank(seed=0)

    def error(low_rank: np.ndarray) -> float:
        return float(np.sqrt(np.mean((data.values - low_rank - sparse) ** 2)))

    ours, our_time = timed(lambda: fit_quietly("rpca", data).detect(data).expected.to_numpy(), 7)
    yield {
        "solver": "`rpca`: Trainer, solve, calibrate, detect",
        "RMSE": f"{error(ours):.4f}",
        "s": our_time,
        "ratio": 1.0,
    }

    # TensorLy counts the nuclear norm once per axis, so twice our weight states the same problem.
    def theirs(iterations: int) -> np.ndarray:
        weight = 2 / np.sqrt(len(data.values))
        return robust_pca(data.values, reg_E=weight, n_iter_max=iterations, verbose=0)[0]

    # It gets no more iterations than it needs to come within 1% of our error.
    low, high = 1, 128
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if error(theirs(middle)) <= 1.01 * error(ours) else (middle + 1, high)
    result, seconds = timed(lambda: theirs(high), 7)
    yield {
        "solver": f"TensorLy, {high} iterations",
        "RMSE": f"{error(result):.4f}",
        "s": seconds,
        "ratio": seconds / our_time,
    }


if __name__ == "__main__":
    print_table("One shrinkage step in float64, on data scaled to at most 1", steps())
    print_table("Robust PCA of the synthetic case", against_tensorly())
