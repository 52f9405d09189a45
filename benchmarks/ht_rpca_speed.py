"""One shrinkage step against the direct form, and `rpca` against TensorLy."""

from collections.abc import Iterator

import numpy as np
import torch

import datamodules
from benchmarks.harness import fit_quietly, in_new_process, print_table, real_data, timed
from benchmarks.reference.hankel import shrink_hankel_directly
from datamodules.simulate.low_rank import simulate_low_rank
from zoo.numerics.hankel import largest_singular_value, shrink_hankel

CASES = {
    "Hangzhou, 80 x 2700, delay 108": ("hangzhou-metro/tensor.mat", 2700, 108, 3),
    "PEMS08, 170 x 8064, delay 288": ("pems/pems08_288_62_170.mat", 8064, 288, 1),
}


def one_step(case: str, direct: bool) -> tuple[np.ndarray, float]:
    file, steps, delay, repeats = CASES[case]
    matrix = torch.from_numpy(datamodules.read(real_data(file)).values[:steps].T.copy())
    matrix /= matrix.abs().max()
    threshold = 0.01 * largest_singular_value(matrix, delay)
    shrink = shrink_hankel_directly if direct else shrink_hankel
    result, seconds = timed(lambda: shrink(matrix, threshold, delay), repeats if direct else 3)
    return result.numpy(), seconds


def steps() -> Iterator[dict[str, object]]:
    for case in CASES:
        (ours, our_time), our_memory = in_new_process(one_step, case, False)
        (direct, direct_time), direct_memory = in_new_process(one_step, case, True)
        yield {
            "case": case,
            "direct s": direct_time,
            "ours s": our_time,
            "speed-up": direct_time / our_time,
            "direct GB": direct_memory,
            "ours GB": our_memory,
            "largest difference": float(np.abs(ours - direct).max()),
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
