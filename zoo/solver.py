"""The base of models that are fitted by an algorithm of their own, not by gradient descent."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

from datamodules.errors import some, warn
from zoo import ranks
from zoo.detector import Detector
from zoo.readings import Readings


class Solver(Detector):
    """A subclass writes `solve` and `estimate`. The whole fit is one training step."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.automatic_optimization = False
        # Lightning counts steps by an optimiser, and DDP refuses a module without parameters.
        self.placeholder = nn.Parameter(torch.zeros(()))

    def solve(self, readings: Readings) -> None:
        """Learn from the training and validation spans, and `keep` what `estimate` needs."""
        raise NotImplementedError

    def training_step(self, batch: Any) -> None:
        with torch.no_grad(), torch.autocast(self.device.type, enabled=False), ranks.together():
            if self.shares_work:
                self._solve_and_calibrate()
            else:
                content = ranks.once(self._solve_and_calibrate)
                if not self.trainer.is_global_zero:
                    self.on_load_checkpoint(content)
                    self.to(self.device)
        optimizer: Any = self.optimizers()
        optimizer.step()
        self.trainer.should_stop = True

    def _solve_and_calibrate(self) -> dict[str, Any]:
        self.solve(self.readings.to(self.device))
        if lost := [name for name, value in vars(self).items() if isinstance(value, Tensor) and name[0] != "_"]:
            warn(f"The checkpoint of {self.model_name()} will lack {some(lost)}; store tensors with `self.keep`.")
        self.calibrate()
        return self._content()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([self.placeholder], lr=0.0)

    def train_dataloader(self) -> DataLoader[int]:
        one_step: Any = range(1)
        return DataLoader(one_step)

    def validation_step(self, batch: Any) -> None:
        """Never runs, but Lightning warns without it: the datamodule offers validation to all models."""

    def on_fit_start(self) -> None:
        self.trainer.limit_val_batches = 0
        bar = self.trainer.progress_bar_callback
        if bar is not None:
            bar.disable()  # it would count to one; `progress` counts the solver's own iterations
