"""Split the vehicles' tracks into trips, and collect the paths that several trips took."""

import numpy as np

from datamodules.trajectories.fixes import Fixes

_STANDING = 0.5  # metres per second


def number_trips(fixes: Fixes, moves: np.ndarray, pause: float) -> np.ndarray:
    """(F - 1,) the trip that each move belongs to, or -1.

    A trip is an occupied stretch. Without occupancy, it lasts until the vehicle stands for `pause` seconds.
    """
    if fixes.occupied is not None and fixes.occupied.any():
        travelling = moves & fixes.occupied[:-1] & fixes.occupied[1:]
    else:
        seconds = np.diff(fixes.second)
        standing = moves & (fixes.metres() < _STANDING * seconds)
        stop = np.cumsum(~standing)
        travelling = moves & ~(standing & (np.bincount(stop, seconds * standing)[stop] >= pause))
    return np.where(travelling, np.cumsum(~travelling), -1)


def common_paths(trip: np.ndarray, link: np.ndarray, least: int) -> list[np.ndarray]:
    """From each crossing's trip and link, the sequences of two links or more that `least` trips share."""
    link, trip = link[trip >= 0], trip[trip >= 0]
    if not len(trip):
        return []
    first = np.flatnonzero(np.diff(trip, prepend=-1))
    length = np.diff(first, append=len(trip))
    # A random 64-bit code for each link and for each place in a trip tells sequences apart.
    codes = np.random.default_rng(0).integers(2**63, size=link.max() + 1 + length.max(), dtype=np.uint64) * 2 + 1
    place = np.arange(len(trip)) - np.repeat(first, length)
    _, example, trips = np.unique(
        np.add.reduceat(codes[link] * codes[-1 - place], first), return_index=True, return_counts=True
    )
    chosen = example[np.argsort(-trips, kind="stable")][: (trips >= least).sum()]
    return [link[first[n] : first[n] + length[n]] for n in chosen if length[n] >= 2]
