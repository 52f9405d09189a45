"""The temporal matrix factorization of Wang and Sun, section III."""

from collections.abc import Sequence
from typing import Any

from zoo.base.families.dynamics import Factoriser


class TMF(Factoriser):
    """The readings as fixed spatial patterns with smooth weights; an abrupt change of weights is an anomaly."""

    dynamic = False

    def __init__(self, eta: float | Sequence[float] = 10.0, beta: float | Sequence[float] = 1.0, **kwargs: Any) -> None:
        """
        Args:
            eta: The inverse weight of the factors' size. A list is searched by cross-validation over weeks.
            beta: The weight of the smoothing; likewise.
        """
        super().__init__(eta=eta, beta=beta, **kwargs)
