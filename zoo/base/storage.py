"""A model's fitted state: into a checkpoint, out of one, and back to what it was."""

import copy
from collections.abc import Callable
from typing import Any

import lightning

from datamodules.errors import warn
from zoo.base.method import Method
from zoo.inputs.layout import Layout
from zoo.runtime import checkpoint, migrations


def content_of(model: Method) -> dict[str, Any]:
    """A checkpoint without the Trainer's state."""
    state = {name: tensor.cpu() for name, tensor in model.state_dict().items()}
    content = {"pytorch-lightning_version": lightning.__version__, "state_dict": state}
    model.on_save_checkpoint(content)
    return content


def describe(model: Method, content: dict[str, Any]) -> None:
    content["hyper_parameters"] = checkpoint.plain(model.hparams)
    content[checkpoint.KEY] = {
        "format": checkpoint.FORMAT,
        "model": model.model_name(),
        "layout": model.layout.to_state(),
        "threshold": model.cutoff,
        "threshold_for": _scoring_options(model),
        "kept": sorted(model._kept),
    }


def take_over(model: Method, content: dict[str, Any]) -> None:
    section = content[checkpoint.KEY]
    forget(model)
    model.hparams.update(migrations.earlier_settings(type(model), content["hyper_parameters"]))
    model.layout, model.cutoff = Layout.from_state(section["layout"]), section["threshold"]
    model.keep(**{name: content["state_dict"][name] for name in section["kept"]})
    now = _scoring_options(model)
    if model.fitted and model._being_fitted is None and section.get("threshold_for", now) != now:
        if model._rule.kind == "fixed" and section["threshold_for"][1:] == now[1:]:
            model.cutoff = model._rule.value
        else:
            warn("The checkpoint's threshold was set for another `threshold` or kind of score, so fit the model first.")
            model.cutoff = None


def _scoring_options(model: Method) -> list[Any]:
    return [checkpoint.plain(model.hparams.get(name)) for name in ("threshold", "score", "calibrated", "usual_week")]


def forget(model: Method) -> None:
    for name in model._kept:
        delattr(model, name)
    model._kept, model.cutoff = set(), None


def way_back(model: Method, weights: bool = False) -> Callable[[], None]:
    """A function that puts the model back as it is now. Kept tensors are replaced and never changed, so only a
    network's `weights` may need a copy."""
    state = dict(vars(model))
    state |= {name: copy.copy(state[name]) for name in ("_buffers", "_modules", "_kept")}
    if weights:
        state["_modules"] = copy.deepcopy(state["_modules"])

    def restore() -> None:
        trainer, training = vars(model)["_trainer"], model.training
        vars(model).clear()
        vars(model).update(state, _trainer=trainer, training=training)

    return restore
