"""Singular value thresholding of a Hankel tensor that is never built.

For X of shape (N, T) and a delay τ, Fourier slice k of the Hankel tensor is a short-time Fourier
transform Y_k of X over its W = T - τ + 1 windows. Thresholding it gives `Y_k - Q_k Y_k`, where the
N x N matrix Q_k depends on the Gram matrix `Y_k Y_kᴴ` alone.

Both the Gram matrices and the averaged result are sums over pairs of steps s <= t < s + τ, each
weighted by the number of windows that hold both. That number separates:

    opened(s) - closed(t),   opened(s) = min(s + 1, W),   closed(t) = max(t - τ + 1, 0)

So each is two ordinary correlations, of X against a weighted X, and the windows at the edges need
no treatment of their own. The correlations are taken by FFT in blocks of τ steps.
"""

from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor

from zoo.numerics.batches import BatchMap, map_in_threads
from zoo.numerics.shrinkage import removal_operator

_CHUNK_ENTRIES = 2**19
"""Entries of a (frequency, row, column) array handled at a time on a CPU, to stay near the cache."""


def shrink_hankel(matrix: Tensor, threshold: float, delay: int, map_slices: BatchMap = map_in_threads) -> Tensor:
    """`H⁻¹(tSVT(H(matrix), threshold))` for a matrix of shape (N, T).

    `map_slices` applies a function to the stack of Fourier slices, which are independent.
    """
    blocks = _Blocks(matrix, delay)
    removal = map_slices(partial(removal_operator, threshold=threshold), blocks.grams())
    return matrix - blocks.average(removal)


def largest_singular_value(matrix: Tensor, delay: int) -> float:
    """An upper bound on the singular values of all Fourier slices, tight for low-rank data."""
    grams = _Blocks(matrix, delay).grams()
    return float(torch.linalg.matrix_norm(grams).max().sqrt())


class _Blocks:
    """The spectra of X in blocks, plain and weighted, shared by the two halves of a step.

    Block b pairs the `early` steps s in [bτ, bτ + τ) with the `late` steps t in [bτ, bτ + 2τ).
    """

    def __init__(self, matrix: Tensor, delay: int) -> None:
        self.delay, (self.sensors, self.steps) = delay, matrix.shape
        count = -(-self.steps // delay)
        padded = F.pad(matrix, (0, (count + 1) * delay - self.steps))
        step = torch.arange(padded.shape[1], device=matrix.device)
        opened = (step + 1).clamp(max=self.steps - delay + 1)
        closed = (step - delay + 1).clamp(min=0)
        self.copies = (opened - closed)[: self.steps]

        # Only the difference counts, so each block takes its own origin and the weights stay small.
        opened = opened[:-delay].view(count, delay)
        self.opened = (opened - opened[:, :1]).to(matrix.dtype)
        self.closed = (closed.unfold(0, 2 * delay, delay) - opened[:, :1]).to(matrix.dtype)

        late = padded.unfold(1, 2 * delay, delay)
        early = late[..., :delay]
        self.early = self._spectra(early * self.opened, early)
        self.late = self._spectra(late, -late * self.closed)

    def _spectra(self, first: Tensor, second: Tensor) -> Tensor:
        """(N, blocks, steps) twice -> (τ + 1, N, 2 blocks)."""
        both = torch.cat([first, second], dim=1)
        return torch.fft.rfft(both, n=2 * self.delay).permute(2, 0, 1).contiguous()

    def _series(self, spectra: Tensor) -> tuple[Tensor, ...]:
        """The inverse of `_spectra`."""
        return torch.fft.irfft(spectra.permute(1, 2, 0), n=2 * self.delay).chunk(2, dim=1)

    def _rows(self) -> list[slice]:
        size = max(8, _CHUNK_ENTRIES // (self.sensors * (self.delay + 1)))
        size *= 1 if self.early.is_cpu else 32
        return [slice(start, start + size) for start in range(0, self.sensors, size)]

    def grams(self) -> Tensor:
        """The Gram matrix of each Fourier slice, (τ // 2 + 1, N, N)."""
        delay = self.delay
        half = self.early.new_empty(delay // 2 + 1, self.sensors, self.sensors)
        early = self.early.mH.resolve_conj()
        for rows in self._rows():
            lags = torch.fft.irfft(self.late[:, rows] @ early, n=2 * delay, dim=0)[:delay]
            lags[0] /= 2
            half[:, rows] = torch.fft.rfft(lags, dim=0)
        return half + half.mH

    def average(self, operators: Tensor) -> Tensor:
        """The inverse Hankel transform of the tensor whose slices are `operators[k] @ Y_k`."""
        delay = self.delay
        forward = torch.empty_like(self.early)
        backward = torch.zeros_like(self.early.mT, memory_format=torch.contiguous_format)
        late = self.late.mH.resolve_conj()
        for rows in self._rows():
            taps = torch.fft.irfft(operators[:, rows], n=delay, dim=0)
            taps[0] /= 2
            response = torch.fft.rfft(taps, n=2 * delay, dim=0).contiguous()
            forward[:, rows] = response @ self.early
            backward.baddbmm_(late[..., rows], response)

        weighted, plain = self._series(forward)
        to_late = weighted - plain * self.closed
        plain, weighted = self._series(backward.mH)
        total = to_late[..., :delay] + plain[..., :delay] * self.opened + weighted[..., :delay]
        total[:, 1:] += to_late[:, :-1, delay:]
        return total.flatten(1)[:, : self.steps] / self.copies
