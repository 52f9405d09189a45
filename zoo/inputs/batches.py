"""Sliding windows over a forecaster's features."""

import torch
import torch.nn.functional as F
from torch import Tensor


class Windows:
    """The window that ends at each step, as views of one tensor. Only a batch is ever copied.

    Args:
        features: (T, F, N) without NaN. Feature 0 is the reading; the others are known ahead of their step.
        real: (T, F, N) boolean; false where a feature was filled in.
        past: Steps that a network sees.
        future: Steps that it predicts. The last of them is the window's own step.
    """

    def __init__(self, features: Tensor, real: Tensor, past: int, future: int) -> None:
        self.past = past
        lead = past + future - 1  # before the data begins, the first step's known features stand in
        opening = features[:1].clone()
        opening[:, 0] = opening[:, 1] if features.shape[1] > 1 else 0
        self._rows, self._lead = torch.cat([opening.expand(lead, -1, -1), features]), lead
        self.features = self._rows.unfold(0, lead + 1, 1).movedim(-1, 1)
        self.real = F.pad(real, (0, 0, 0, 0, future - 1, 0)).unfold(0, future, 1).movedim(-1, 1)

    def __getitem__(self, steps: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(B, past, F, N) inputs, and (B, future, F, N) targets with their mask."""
        windows = self.features[steps]
        return windows[:, : self.past], windows[:, self.past :], self.real[steps]

    def around(self, steps: Tensor, future: int) -> Tensor:
        """(B, past + future, F, N) a copy of the rows before and from each of `steps`. The last row repeats."""
        rows = steps[:, None] + self._lead + torch.arange(-self.past, future, device=steps.device)
        return self._rows[rows.clamp(max=len(self._rows) - 1)]

    def with_a_target(self) -> Tensor:
        """The steps whose windows have a real reading to predict."""
        return self.real[:, :, 0].any(dim=2).any(dim=1).nonzero()[:, 0]
