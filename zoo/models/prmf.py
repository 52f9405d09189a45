"""Wang, Yao, Wang and Yeung, "A Probabilistic Approach to Robust Matrix Factorization"."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from zoo.base.families.low_rank import Decomposer, rank_for
from zoo.inputs.readings import Readings
from zoo.numerics.robust_factors import factorise_robustly
from zoo.numerics.robust_pca import Parts


class PRMF(Decomposer):
    """A factorization of fixed rank under Laplace noise, so that anomalies hardly move it."""

    _costly = ("rank",)

    def __init__(self, rank: int | None = None, ridge: float = 5.0, **kwargs: Any) -> None:
        """
        Args:
            rank: Of the normal part. By default a quarter of the sensors, and 10 at most.
            ridge: The weight of the factors' size; a higher one leaves more in the sparse part.
        """
        super().__init__(**kwargs)
        self.require_positive("rank", "ridge")
        self.rank, self.ridge = rank, ridge

    def check(self, readings: Readings) -> None:
        self.require_data(readings, steps=self._fewest_steps())

    def _fewest_steps(self) -> int:
        return max(rank_for(self, self.rank), super()._fewest_steps())

    def _bytes_to_solve(self, steps: int, sensors: int) -> float:
        rank = rank_for(self, self.rank)
        return 8 * (12 * steps * sensors + 3 * steps * rank**2)

    def decompose(self, matrix: Tensor, observed: Tensor, on_step: Callable[..., None]) -> Parts:
        rank = min(rank_for(self, self.rank), *matrix.shape)
        return factorise_robustly(matrix, observed, rank, self.ridge, self.tolerance, self.max_iterations, on_step)
