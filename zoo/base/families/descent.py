"""How a network is trained in Lightning's loops: batches, early stopping, and checkpoints along the way."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import torch
from lightning.pytorch.callbacks import Callback, EarlyStopping
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.utils.data import DataLoader

from datamodules.errors import InputError, require
from zoo.base import storage
from zoo.base.detector import Detector
from zoo.inputs.batches import StoredWindows, Windows
from zoo.runtime import ranks, resuming

_CHECK_EVERY = 100  # steps; looking at the loss makes the host wait for the device, and the ranks for each other


class Examples(NamedTuple):
    """The windows, and the steps whose windows are for training and for validation."""

    windows: Windows | StoredWindows
    training: Any
    validation: Any


class GradientDescent(Detector):
    """The training half of `Forecaster`."""

    validation_share = 0.15

    network: nn.Module
    batch_size: int
    learning_rate: float
    patience: int
    _best: tuple[float, dict[str, Tensor]] = (math.inf, {})
    _held_examples: Examples | None = None
    _resumed: tuple[Any, ...] | None = None  # the `_optimiser` of the checkpoint that it goes on from

    def losses(self, past: Tensor, future: Tensor, real: Tensor) -> Tensor:
        raise NotImplementedError

    def _make_examples(self) -> Examples:
        raise NotImplementedError

    @property
    def _all_examples(self) -> Examples:
        if self._held_examples is None:
            with torch.inference_mode(False):
                self._held_examples = self._make_examples()
            require(
                self._held_examples.training and self._held_examples.validation,
                f"{self.model_name()} needs readings in both the training and the validation span.",
            )
        return self._held_examples

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if stage == "validate" and not self.fitted and self.trainer.ckpt_path is None:  # the loss before any training
            self.prepare(self._datamodule.split, self.trainer.strategy.root_device)
        self._best, self._summed_loss = (math.inf, {}), torch.zeros((), device=self.trainer.strategy.root_device)

    def train_dataloader(self) -> DataLoader[int]:
        return DataLoader(self._all_examples.training, self.batch_size, shuffle=True)

    def val_dataloader(self) -> DataLoader[int]:
        return DataLoader(self._all_examples.validation, self.batch_size)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.learning_rate)

    def configure_callbacks(self) -> list[Callback]:
        callbacks = super().configure_callbacks()
        if not any(isinstance(callback, EarlyStopping) for callback in vars(self.trainer)["callbacks"]):
            callbacks += [
                EarlyStopping("val_loss", patience=self.patience, strict=False, check_on_train_epoch_end=False)
            ]
        return callbacks

    @property
    def _ddp_params_and_buffers_to_ignore(self) -> list[str]:
        """DDP would broadcast these before every step. Most never change, and no training step reads the others."""
        saved, running = self.state_dict(), self._running_statistics()
        return [name for name, _ in self.named_buffers() if name in self._kept or name in running or name not in saved]

    def _running_statistics(self) -> dict[str, Tensor]:
        norms = ((name, module) for name, module in self.named_modules() if isinstance(module, _BatchNorm))
        return dict(buffer for name, module in norms for buffer in module.named_buffers(name))

    def _agree_on_statistics(self) -> None:
        """Batch normalisation has seen other batches on each rank. All take the first rank's, as DDP has it."""
        if self.trainer.world_size > 1 and (own := self._running_statistics()):
            with ranks.together():
                first = ranks.once(lambda: {name: buffer.cpu() for name, buffer in own.items()})
            for name, buffer in own.items():
                buffer.copy_(first[name])

    def on_fit_start(self) -> None:
        precision = str(self.trainer.precision)
        require(precision == "32-true" or "mixed" in precision, "`precision` must be 32, 16-mixed or bf16-mixed.")
        before, now = self._resumed[0] if self._resumed else None, self._optimiser()[0]
        require(before in (None, now), f"The checkpoint was trained with {before}, and cannot go on with {now}.")
        require(
            self._resumed or not (self.global_step and self.trainer.fit_loop.done),
            "The Trainer has no step left; make a new one, or raise `max_epochs`.",
        )
        self.train()
        self.cutoff = None  # a checkpoint that it goes on from may have had one

    def on_train_start(self) -> None:
        if self._resumed and self._resumed[1]:  # it may ask for another rate; a scheduler's progress stays
            for group in self.trainer.optimizers[0].param_groups:
                group["lr"] *= self._optimiser()[1] / self._resumed[1]

    def training_step(self, steps: Tensor) -> Tensor:
        total, count = self.losses(*self._all_examples.windows[steps]).sum(dim=1)
        return total / count

    def on_train_batch_end(self, outputs: Any, steps: Tensor, index: int) -> None:
        loss = outputs["loss"] * self.trainer.accumulate_grad_batches
        self.log("train_loss", loss, batch_size=len(steps))  # in the step itself, `torch.compile` would trip over it
        self._summed_loss = self._summed_loss + loss
        if self.global_step % _CHECK_EVERY == 0 or self.trainer.is_last_batch:
            with ranks.together():
                self._require_finite(ranks.maximum((~self._summed_loss.isfinite()).float()) == 0)

    def on_validation_epoch_start(self) -> None:
        self._agree_on_statistics()
        self._validation = torch.zeros(2, len(self._all_examples.windows), device=self.device)

    def validation_step(self, steps: Tensor) -> None:
        # Kept by step, since ranks pad their shares with windows that another rank has too.
        self._validation[:, steps] = self.losses(*self._all_examples.windows[steps])

    def on_validation_epoch_end(self) -> None:
        with ranks.together():
            total, count = ranks.maximum(self._validation.nan_to_num(math.inf, math.inf)).sum(dim=1)
        loss = float(total / count)
        self._require_finite(math.isfinite(loss))
        self.log("val_loss", loss, prog_bar=True, sync_dist=True, reduce_fx="max")
        if self._being_fitted is not None and loss < self._best[0] and not self.trainer.sanity_checking:
            self._best = loss, {name: value.to("cpu", copy=True) for name, value in self.network.state_dict().items()}
        super().on_validation_epoch_end()

    def _require_finite(self, finite: Tensor | bool) -> None:
        require(
            bool(finite),
            f"The loss became NaN or infinite by step {self.global_step}, so training stopped and no later "
            "checkpoint was written; lower `learning_rate`, or train in full precision.",
        )

    def on_fit_end(self) -> None:
        if self._best[1]:
            self.network.load_state_dict(self._best[1])
        self._agree_on_statistics()
        self.to(self.trainer.strategy.root_device)
        with ranks.together():
            self.calibrate()
        self.cpu().eval()

    def teardown(self, stage: str) -> None:
        super().teardown(stage)
        self._held_examples, self._best, self._resumed = None, (math.inf, {}), None

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        if self.fitted:
            return super().on_save_checkpoint(content)
        # In mid-training: calibrated for these weights, so that any checkpoint can score. Only the first rank writes.
        content["best"], restore = list(self._best), storage.way_back(self)
        if self.trainer.optimizers:
            content["optimiser"] = list(self._optimiser())
        try:
            if self._being_fitted is not None and self.trainer.is_global_zero and not resuming.is_only_to_resume():
                with ranks.together(False), suppress(InputError):
                    self.calibrate()
                content["state_dict"].update(self.state_dict())
            super().on_save_checkpoint(content)
        finally:
            restore()

    def on_load_checkpoint(self, content: dict[str, Any]) -> None:
        resumed = self._being_fitted is not None
        storage.take_over(self, content)
        if not (resumed and self.trainer.optimizers):  # Lightning's Tuner loads into a network that is being optimised
            self.build()
        self._held_examples, self._carries_on = None, self._carries_on or not resumed
        if resumed:
            self._best = tuple(content.get("best", self._best))
            self._resumed = tuple(content.get("optimiser", (None, content["hyper_parameters"].get("learning_rate"))))

    def _optimiser(self) -> tuple[str, float]:
        """Its name, and the learning rate that it was made with."""
        optimizer = self.trainer.optimizers[0]
        return type(optimizer).__name__, float(optimizer.defaults["lr"])
