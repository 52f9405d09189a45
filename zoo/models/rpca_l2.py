"""RPCA-ℓ2, as Wang et al. compare HT-RPCA with it."""

from typing import Any

from zoo.models._smooth_rpca import SmoothRPCA


class RPCAL2(SmoothRPCA):
    """Robust PCA whose normal part has a fixed rank and changes little from one day to the next."""

    squared = True

    def __init__(self, lag: int | str | None = None, smoothing: float = 1.0, **kwargs: Any) -> None:
        """
        Args:
            lag: The distance over which differences are taken, in steps or as a length of time.
                By default a day, or a week for daily data.
            smoothing: The weight of half their squared ℓ2 norm, as a multiple of `gamma`.
        """
        super().__init__(lag, smoothing, **kwargs)
