"""`traffic-zoo train` and `python train.py`."""

from contextlib import nullcontext
from pathlib import Path

import yaml
from lightning.pytorch.loggers import WandbLogger

from datamodules.errors import require
from zoo.base.families.network import Forecaster
from zoo.cli.messages import quieten_lightning
from zoo.cli.parsing import Setup
from zoo.report.folder import RunFolder
from zoo.report.page import Report
from zoo.report.terminal import print_summary
from zoo.report.tracking import log_results
from zoo.runtime import ranks
from zoo.runtime.resuming import SaveLast, require_resumable
from zoo.runtime.trainer import test


def run(arguments: list[str]) -> None:
    quieten_lightning()
    setup = Setup(arguments)
    model, trainer, resumed = setup.model, setup.trainer, setup.config.ckpt_path
    folder = _prepare(setup, arguments)
    split, config, leading = setup.datamodule.split, setup.saved_config(), trainer.is_global_zero
    if leading:
        print(f"Fitting {model.model_name()} on {split.known}")

    with setup.config_init.wandb.run(folder.path, config) if leading else nullcontext() as tracked:
        if tracked is not None:
            trainer.loggers = [*trainer.loggers, WandbLogger(experiment=tracked)]
        trainer.fit(model, datamodule=setup.datamodule, ckpt_path=resumed, weights_only=True)
        model.tests_imputation = setup.config.imputation
        tested = test(trainer, model, setup.datamodule)
        ranks.leave()
        if tested is None:
            return
        found, metrics = tested
        text = yaml.safe_dump(config, sort_keys=False)
        report = Report(found, metrics, model, split.test)
        folder.write(report, {"model.ckpt": model.save, "config.yaml": lambda path: path.write_text(text)})
        if tracked is not None:
            log_results(tracked, report)
    print_summary(found, metrics, folder.path)


def _prepare(setup: Setup, arguments: list[str]) -> RunFolder:
    """Refuse all that can be refused before anything is written."""
    model, config = setup.model, setup.config
    resumed = Path(config.ckpt_path) if config.ckpt_path else None
    words = [part for word in arguments for part in word.split("=", 1)]  # among them, the configs
    writes = ["model.ckpt", "config.yaml", *["last.ckpt"] * isinstance(model, Forecaster)]
    out = config.out or (str(resumed.parent) if resumed else None)
    folder = RunFolder(out, setup.name, config.overwrite, [words, resumed, setup.saved_config()], writes)
    last = folder.path / "last.ckpt"
    require(
        config.overwrite or not last.exists() or (resumed and resumed.exists() and resumed.samefile(last)),
        f"{folder.path} holds an unfinished run; resume it with `--ckpt_path {last}`, or add `--overwrite`.",
    )
    model.prepare(setup.datamodule.split, setup.trainer.strategy.root_device)
    if resumed:
        require_resumable(resumed, model)
    if isinstance(model, Forecaster):
        vars(setup.trainer)["callbacks"].append(SaveLast(last))
    return folder
