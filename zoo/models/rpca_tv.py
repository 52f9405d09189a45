"""RPCA-TV, as Wang et al. compare HT-RPCA with it."""

from typing import Any

from zoo.models._smooth_rpca import SmoothRPCA


class RPCATV(SmoothRPCA):
    """Robust PCA whose normal part has a fixed rank and little total variation."""

    squared = False

    def __init__(self, lag: int | str = 1, smoothing: float = 0.1, **kwargs: Any) -> None:
        """
        Args:
            lag: The distance over which differences are taken, in steps or as a length of time.
            smoothing: The weight of their ℓ1 norm, as a multiple of `gamma`.
        """
        super().__init__(lag, smoothing, **kwargs)
