"""Tucker factors of a links x window x days tensor whose window slides (Xu et al., Algorithms I and II).

The window is a ring buffer, and a Bi-SVD update copies no unfolding of it. On a CPU it reads a large tensor once.
"""

from itertools import pairwise
from typing import Literal

import torch
from scipy.linalg import blas
from torch import Tensor

from zoo.numerics.repeatable import accumulate_

Method = Literal["bisvd", "hosvd", "dta", "ota"]

_FORGETTING = 0.9  # of DTA
_SLIGHT, _MOST_RANK = 0.12, 20
_OTA_ROUNDS = 3
_WARM_UP = 4  # Bi-SVD iterations at the start
_TILE_PRODUCTS = 10**6  # up to so many, OpenBLAS multiplies matrices where they lie, without repacking them
_LEAST_TILE, _LEAST_ROWS = 2000, 8  # entries and rows, below which a tile is not worth its calls
_MOST_THREADS = 4  # tiles take one core, so with more than these torch's whole products are used
_FEW_LINKS = 8  # with fewer, one product too large is quicker than a tiny one for each day


class SlidingTucker:
    """Any leading axes are those of independent tensors, which slide side by side.

    Args:
        slabs: (..., window, links, days), the oldest first.
        ranks: For links, window and days.
        method: `bisvd` is the paper's. The others are its comparisons: a fresh HOSVD; dynamic tensor analysis,
            which diagonalises covariances that fade; and offline tensor analysis, which iterates from the HOSVD.
        spatial: (links, rank) a guess at the first factor, which spares `bisvd` an eigendecomposition.

    Attributes:
        ring: (..., days, window, links). It shares the memory of `slabs`, if that is laid out so.
        factors: Orthonormal, for links, window (the oldest first) and days.
    """

    def __init__(
        self, slabs: Tensor, ranks: tuple[int, ...], method: Method = "bisvd", spatial: Tensor | None = None
    ) -> None:
        self.ring, self.ranks, self.method = slabs.movedim(-1, -3).contiguous(), ranks, method
        *stack, _, self._window, _ = self.ring.shape
        self._oldest = 0
        # The two small modes' Gram matrices change by one slab per step, so they are kept up to date.
        by_slab = self.ring.unbind(-2)
        self._window_gram = _gram(self.ring.transpose(-3, -2).flatten(-2))
        self._day_gram = _SlidingSum([_gram(slab) for slab in by_slab])
        if method == "bisvd" and spatial is not None:
            self.factors = [spatial.expand(*stack, -1, -1), *map(_leading, self._small_grams(), ranks[1:])]
            for _ in range(_WARM_UP if self._iterates_links else 0):
                self.factors[0] = torch.linalg.qr(_sweep(self.ring, self.factors[0], by_slab[-1], None)[0]).Q
        else:
            self._covariances = self.grams()
            self.factors = list(map(_leading, self._covariances, ranks))
        if self._iterates_links:
            self._staying, self._projected, _ = _sweep(self.ring, self.factors[0], by_slab[-1], self._oldest)

    def push(self, slab: Tensor) -> None:
        """Take in the newest (..., links, days) slab, drop the oldest, and update the factors."""
        position, self._oldest = self._oldest, (self._oldest + 1) % self._window
        slab = self.ring[..., position, :] = slab.mT.contiguous()
        self._day_gram.push(_gram(slab))
        products = self._iterate_links(slab) if self._iterates_links else _products(self.ring, slab)
        self._window_gram[..., position, :] = self._window_gram[..., position] = products
        if self.method == "bisvd":
            # Algorithm I's two products span what one product with the Gram matrix does.
            window = (self._window_gram @ self.factors[1].roll(self._oldest, -2)).roll(-self._oldest, -2)
            self.factors[1:] = [torch.linalg.qr(each).Q for each in (window, self._day_gram.total @ self.factors[2])]
            return
        fading = _FORGETTING if self.method == "dta" else 0
        self._covariances = [fading * old + new for old, new in zip(self._covariances, self.grams(), strict=True)]
        self.factors = list(map(_leading, self._covariances, self.ranks))
        for _ in range(_OTA_ROUNDS if self.method == "ota" else 0):
            self._iterate_jointly()

    def over_days(self, weights: Tensor) -> Tensor:
        """(..., K, window, links) the sums of the days under (..., K, days) weights, the oldest slot first."""
        return (weights @ self.ring.flatten(-2)).unflatten(-1, (self._window, -1)).roll(-self._oldest, -2)

    def grams(self) -> list[Tensor]:
        """Each unfolding times its transpose."""
        rows = self.ring.flatten(-3, -2)
        return [rows.mT @ rows, *self._small_grams()]

    def core(self) -> Tensor:
        links, window, days = self.factors
        projected = self._projected if self._iterates_links else self.ring @ links[..., None, :, :]
        by_days = (days.mT @ projected.flatten(-2)).unflatten(-1, (self._window, -1))
        return (window.roll(self._oldest, -2).mT[..., None, :, :] @ by_days).transpose(-1, -3)

    def error(self) -> Tensor:
        """The relative error of the reconstruction."""
        whole = self._window_gram.diagonal(dim1=-2, dim2=-1).sum(dim=-1)
        return (1 - self.core().square().sum(dim=(-3, -2, -1)) / whole).clamp(min=0).sqrt()

    @property
    def _iterates_links(self) -> bool:
        """A factor of full rank, such as a single sensor's, has nowhere to turn."""
        return self.method == "bisvd" and self.ranks[0] < self.ring.shape[-1]

    def _iterate_links(self, slab: Tensor) -> Tensor:
        """Algorithm I, of which the last step's sweep has done all but the newest slab's part. Gives `_products`."""
        # The slab's days stand in for the slots of a tensor of one day.
        newest = _sweep(slab[..., None, :, :], self.factors[0], slab[..., :1, :], None)[0]
        self.factors[0] = torch.linalg.qr(self._staying + newest).Q
        self._staying, self._projected, products = _sweep(self.ring, self.factors[0], slab, self._oldest)
        return products

    def _iterate_jointly(self) -> None:
        tensor = self.ring.roll(-self._oldest, -2)
        recipes = ("...dwl,...wb,...dc->...lbc", "...dwl,...la,...dc->...wac", "...dwl,...la,...wb->...dab")
        for mode, recipe in enumerate(recipes):
            others = [factor for other, factor in enumerate(self.factors) if other != mode]
            unfolded = torch.einsum(recipe, tensor, *others).flatten(-2)
            self.factors[mode] = _leading(unfolded @ unfolded.mT, self.ranks[mode])

    def _small_grams(self) -> list[Tensor]:
        return [self._window_gram.roll((-self._oldest, -self._oldest), (-2, -1)), self._day_gram.total]


class _SlidingSum:
    """The sum of the last few terms. It never subtracts, so a huge term that has left leaves no rounding behind."""

    def __init__(self, terms: list[Tensor]) -> None:
        self._newer = terms
        self._older: list[Tensor] = []  # the sums of the newest one, two, ... of the terms before those
        self.total = self._sum_of_newer = sum(terms[1:], terms[0])

    def push(self, term: Tensor) -> None:
        if not self._older:
            self._older, self._newer = self._newer[::-1], []
            for later, earlier in pairwise(self._older):
                earlier += later
        self._older.pop()
        self._sum_of_newer = self._sum_of_newer + term if self._newer else term
        self._newer.append(term)
        self.total = self._sum_of_newer + self._older[-1] if self._older else self._sum_of_newer


def _sweep(ring: Tensor, factor: Tensor, slab: Tensor, leaving: int | None) -> tuple[Tensor, Tensor, Tensor]:
    """All that an update needs of the whole (..., days, window, links) tensor.

    That is the links' Gram matrix, without the slot at `leaving`, times their `factor`; the tensor times that
    factor, (..., days, window, rank); and `_products(ring, slab)`.
    """
    *stack, days, window, links = ring.shape
    rows = min(window, _TILE_PRODUCTS // (links * (factor.shape[-1] + 1)))
    if _suits_blas(ring) and rows >= min(window, _LEAST_ROWS) and rows * links >= _LEAST_TILE:
        each = zip(ring.view(-1, days, window, links), _stacked(factor), _stacked(slab), strict=True)
        swept = zip(*(_sweep_in_tiles(*tensors, leaving, rows) for tensors in each), strict=True)
        turned, projected, products = (torch.stack(parts).view(*stack, *parts[0].shape) for parts in swept)
        return turned, projected, products
    unfolded = ring.flatten(-3, -2)
    projected = (unfolded @ factor).unflatten(-2, (days, window))
    staying = projected.clone()
    if leaving is not None:
        staying[..., leaving, :] = 0
    return (staying.flatten(-3, -2).mT @ unfolded).mT, projected, _products(ring, slab)


def _sweep_in_tiles(
    ring: Tensor, factor: Tensor, slab: Tensor, leaving: int | None, rows: int
) -> tuple[Tensor, Tensor, Tensor]:
    """`_sweep` of one tensor on a CPU. A tile is still in the cache for its second product.

    The slab rides along as one more column of the factor. BLAS reads matrices by columns, hence the transposes.
    """
    (days, window, links), rank = ring.shape, factor.shape[1]
    columns, turned = torch.cat([factor, factor[:, :1]], dim=1).numpy(), ring.new_zeros(rank, links).numpy()
    projected = ring.new_empty(days, window, rank + 1).numpy()
    rows = -(-window // -(-window // rows))  # tiles of like size
    for day, newest, result in zip(ring.numpy(), slab.numpy(), projected, strict=True):
        columns[:, rank] = newest
        for first in range(0, window, rows):
            tile = day[first : first + rows].T
            result[first : first + rows] = part = blas.dgemm(1, columns.T, tile).T
            if leaving is not None and first <= leaving < first + rows:
                part[leaving - first] = 0
            turned = blas.dgemm(1, tile, part[:, :rank].T, 1, turned.T, trans_b=1, overwrite_c=1).T
    both = torch.from_numpy(projected)
    return torch.from_numpy(turned).T, both[..., :rank], both[..., rank].sum(dim=0)


def _products(ring: Tensor, slab: Tensor) -> Tensor:
    """(..., window) the inner product of a (..., days, links) slab with each in the ring."""
    if slab.shape[-1] < _FEW_LINKS:
        return (slab.mT @ ring.flatten(-2)).unflatten(-1, ring.shape[-2:]).diagonal(dim1=-3, dim2=-1).sum(dim=-1)
    return (slab[..., None, :] @ ring.mT).sum(dim=(-3, -2))


def _gram(rows: Tensor) -> Tensor:
    """`rows @ rows.mT`. Torch has no product that computes only one triangle."""
    if not _suits_blas(rows) or rows.shape[-2] * rows.shape[-1] < _LEAST_TILE:
        return rows * rows.mT if rows.shape[-1] == 1 else rows @ rows.mT
    upper = torch.stack([torch.from_numpy(blas.dsyrk(1, each.T, trans=1)) for each in _stacked(rows).numpy()])
    return (upper + upper.triu(1).mT).view(*rows.shape[:-1], -1)


def _suits_blas(tensor: Tensor) -> bool:
    return tensor.is_cpu and tensor.dtype == torch.float64 and torch.get_num_threads() <= _MOST_THREADS


def _stacked(matrices: Tensor) -> Tensor:
    return matrices.reshape(-1, *matrices.shape[-2:])


def _leading(gram: Tensor, rank: int) -> Tensor:
    return torch.linalg.eigh(gram).eigenvectors[..., -rank:].flip(-1)


def knee(gram: Tensor) -> int:
    """The first rank after which a mode's reconstruction error (equation 4) declines only slightly."""
    error = accumulate_(torch.linalg.eigvalsh(gram).clamp(min=0)).flip(0).sqrt()  # at ranks 0, 1, 2, ...
    rank = 1
    while rank < min(_MOST_RANK, len(gram) // 2) and error[rank + 1] < (1 - _SLIGHT) * error[rank]:
        rank += 1
    return rank
