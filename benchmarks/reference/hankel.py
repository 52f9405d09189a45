"""HT-RPCA's shrinkage step as the paper writes it."""

import torch
from torch import Tensor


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
