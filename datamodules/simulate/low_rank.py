"""The synthetic case of Wang et al., "Hankel-structured Tensor Robust PCA" (section IV-B)."""

import numpy as np
import pandas as pd

from datamodules.data import TrafficData


def simulate_low_rank(
    seed: int, missing: float = 0.0, sensors: int = 100, steps: int = 1200
) -> tuple[TrafficData, np.ndarray, np.ndarray]:
    """Four sinusoids with a common period of 80 steps, anomalies in a tenth of the entries, and noise.

    Returns the data, and its true (T, N) low-rank and sparse parts.
    """
    random = np.random.default_rng(seed)
    harmonic = np.pi / 4 * np.arange(1, 5)
    waves = np.sin(harmonic * np.arange(1, steps + 1)[:, None] / 10 + harmonic)
    low_rank = waves @ random.normal(0, 20, (4, sensors))
    anomalous = random.random(low_rank.shape) < 0.1
    sparse = anomalous * random.normal(0, 40, low_rank.shape)
    values = low_rank + sparse + random.normal(0, 0.1, low_rank.shape)
    values[random.random(values.shape) < missing] = np.nan
    step = pd.Timedelta(minutes=18)  # makes the period one day
    times = pd.date_range("2024-01-08", periods=steps, freq=step, name="time")
    data = TrafficData(values, times, tuple(map(str, range(sensors))), step, labels=anomalous)
    return data, low_rank, sparse
