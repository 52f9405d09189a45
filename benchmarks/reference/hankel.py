"""HT-RPCA's shrinkage step as the paper writes it, and as a careful user would."""

from functools import partial

import torch
from torch import Tensor

from zoo.numerics.batches import map_in_threads
from zoo.numerics.shrinkage import removal_operator


def shrink_hankel_directly(matrix: Tensor, threshold: float, delay: int) -> Tensor:
    """Build the Hankel tensor, take a real FFT and a batched SVD, and average the copies."""
    windows = matrix.shape[1] - delay + 1
    slices = torch.fft.rfft(matrix.unfold(1, delay, 1)).permute(2, 1, 0)  # tall: LAPACK's fast case
    left, singular, right = torch.linalg.svd(slices, full_matrices=False)
    del slices
    shrunk = left @ ((singular - threshold).clamp(min=0).unsqueeze(-1) * right)
    del left
    tensor = torch.fft.irfft(shrunk, n=delay, dim=0)
    total, copies = torch.zeros_like(matrix.T), matrix.new_zeros(matrix.shape[1], 1)
    for shift in range(delay):
        total[shift : shift + windows] += tensor[shift]
        copies[shift : shift + windows] += 1
    return (total / copies).T


def shrink_hankel_by_grams(matrix: Tensor, threshold: float, delay: int, chunk: int = 128) -> Tensor:
    """The fastest form that we found which builds the slices: a real FFT of `chunk` windows at a time, to stay near
    the cache, and the eigenvectors of each slice's Gram matrix in place of its SVD."""
    sensors, steps = matrix.shape
    chunks = [torch.fft.rfft(part).permute(2, 0, 1).contiguous() for part in matrix.unfold(1, delay, 1).split(chunk, 1)]
    grams = chunks[0].new_zeros(len(chunks[0]), sensors, sensors)
    for slices in chunks:
        grams.baddbmm_(slices, slices.mH)
    removal = map_in_threads(partial(removal_operator, threshold=threshold), grams)
    removed, copies = torch.zeros_like(matrix), matrix.new_zeros(steps)
    for number, slices in enumerate(chunks):
        for first, part in enumerate(torch.fft.irfft(removal @ slices, n=delay, dim=0), number * chunk):
            removed[:, first : first + part.shape[1]] += part
            copies[first : first + part.shape[1]] += 1
    return matrix - removed / copies
