"""Tucker factors of a links x window x days tensor whose window slides (Xu et al., Algorithms I and II).

The tensor is a ring buffer of slabs, (window, links, days), and no unfolding of it is ever copied.
"""

from typing import Literal

import torch
from torch import Tensor

from zoo.numerics.repeatable import accumulate_

Method = Literal["bisvd", "hosvd", "dta", "ota"]

_FORGETTING = 0.9  # of DTA
_SLIGHT, _MOST_RANK = 0.12, 20
_OTA_ROUNDS = 3
_WARM_UP = 4  # Bi-SVD iterations at the start


class SlidingTucker:
    """
    Args:
        slabs: (window, links, days), the oldest first. It becomes the ring buffer.
        ranks: For links, window and days.
        method: `bisvd` is the paper's. The others are its comparisons: a fresh HOSVD; dynamic tensor analysis,
            which diagonalises covariances that fade; and offline tensor analysis, which iterates from the HOSVD.
        spatial: (links, rank) a guess at the first factor, which spares `bisvd` an eigendecomposition.

    Attributes:
        factors: Orthonormal, for links, window (the oldest first) and days.
    """

    def __init__(
        self, slabs: Tensor, ranks: tuple[int, ...], method: Method = "bisvd", spatial: Tensor | None = None
    ) -> None:
        self.ring, self.ranks, self.method = slabs, ranks, method
        self.order = torch.arange(len(slabs), device=slabs.device)  # the ring's positions, the oldest first
        self._oldest = 0
        # The two small modes' Gram matrices change by one slab per step, so they are kept up to date.
        self._window_gram = slabs.flatten(1) @ slabs.flatten(1).T
        self._day_grams = slabs.mT @ slabs
        if method == "bisvd" and spatial is not None:
            self.factors = [spatial, *map(_leading, self._small_grams(), ranks[1:])]
            self._projected = spatial.T @ slabs
            for _ in range(_WARM_UP):
                self._iterate_links()
        else:
            self._covariances = self.grams()
            self.factors = list(map(_leading, self._covariances, ranks))
            self._projected = self.factors[0].T @ slabs

    def push(self, slab: Tensor) -> None:
        """Take in the newest (links, days) slab, drop the oldest, and update the factors."""
        position = self._oldest
        self._oldest, self.order = (position + 1) % len(self.ring), self.order.roll(-1)
        self.ring[position] = slab
        slab = self.ring[position]
        self._window_gram[position] = self._window_gram[:, position] = self.ring.flatten(1) @ slab.flatten()
        self._day_grams[position] = slab.T @ slab
        if self.method == "bisvd":
            self._projected[position] = self.factors[0].T @ slab
            self._iterate_links()
            # Algorithm I's two products span what one product with the Gram matrix does.
            self.factors[1:] = [
                torch.linalg.qr(g @ w).Q for g, w in zip(self._small_grams(), self.factors[1:], strict=True)
            ]
            return
        fading = _FORGETTING if self.method == "dta" else 0
        self._covariances = [fading * old + new for old, new in zip(self._covariances, self.grams(), strict=True)]
        self.factors = list(map(_leading, self._covariances, self.ranks))
        for _ in range(_OTA_ROUNDS if self.method == "ota" else 0):
            self._iterate_jointly()
        self._projected = self.factors[0].T @ self.ring

    def _iterate_links(self) -> None:
        """Algorithm I. Its first product is the one that gave the last step's core, but for the newest slab."""
        right = torch.linalg.qr(self._projected.mT.flatten(0, 1)).Q.unflatten(0, (len(self.ring), -1))
        self.factors[0] = torch.linalg.qr((self.ring @ right).sum(dim=0)).Q
        self._projected = self.factors[0].T @ self.ring

    def _iterate_jointly(self) -> None:
        tensor = self.ring[self.order]
        for mode, recipe in enumerate(("wld,wb,dc->lbc", "wld,la,dc->wac", "wld,la,wb->dab")):
            others = [factor for other, factor in enumerate(self.factors) if other != mode]
            unfolded = torch.einsum(recipe, tensor, *others).flatten(1)
            self.factors[mode] = _leading(unfolded @ unfolded.T, self.ranks[mode])

    def _small_grams(self) -> list[Tensor]:
        return [self._window_gram[self.order][:, self.order], self._day_grams.sum(dim=0)]

    def grams(self) -> list[Tensor]:
        """Each unfolding times its transpose."""
        links = self.ring.new_zeros(self.ring.shape[1], self.ring.shape[1]).addbmm_(self.ring, self.ring.mT)
        return [links, *self._small_grams()]

    def core(self) -> Tensor:
        return torch.einsum("wad,wb->abd", self._projected[self.order], self.factors[1]) @ self.factors[2]

    def error(self) -> Tensor:
        """The relative error of the reconstruction."""
        return (1 - self.core().square().sum() / self._window_gram.trace()).clamp(min=0).sqrt()


def _leading(gram: Tensor, rank: int) -> Tensor:
    return torch.linalg.eigh(gram).eigenvectors[:, -rank:].flip(1)


def knee(gram: Tensor) -> int:
    """The first rank after which a mode's reconstruction error (equation 4) declines only slightly."""
    error = accumulate_(torch.linalg.eigvalsh(gram).clamp(min=0)).flip(0).sqrt()  # at ranks 0, 1, 2, ...
    rank = 1
    while rank < min(_MOST_RANK, len(gram) // 2) and error[rank + 1] < (1 - _SLIGHT) * error[rank]:
        rank += 1
    return rank
