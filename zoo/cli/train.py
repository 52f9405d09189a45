"""`traffic-zoo train` and `python train.py`."""

import yaml
from lightning.pytorch.loggers import WandbLogger

from zoo.cli.messages import quieten_lightning
from zoo.cli.parsing import Setup
from zoo.evaluation.metrics import evaluate
from zoo.report.folder import RunFolder
from zoo.report.terminal import print_summary
from zoo.report.tracking import log_results


def run(arguments: list[str]) -> None:
    quieten_lightning()
    setup = Setup(arguments)
    model, datamodule, trainer = setup.model, setup.datamodule, setup.trainer
    folder = RunFolder(setup.config.out, setup.name, setup.config.overwrite)
    split, config = datamodule.split, setup.saved_config()
    model.prepare(split, trainer.strategy.root_device)  # refuses bad input before anything is written
    print(f"Fitting {model.model_name()} on {split.known}")

    with setup.config_init.wandb.run(folder.path, config) as tracked:
        if tracked is not None:
            trainer.loggers = [*trainer.loggers, WandbLogger(experiment=tracked)]
        trainer.fit(model, datamodule=datamodule)
        found = model.to(trainer.strategy.root_device).detect(split.data)
        metrics = evaluate(found, split)
        text = yaml.safe_dump(config, sort_keys=False)
        folder.write(found, metrics, {"model.ckpt": model.save, "config.yaml": lambda path: path.write_text(text)})
        if tracked is not None:
            log_results(tracked, found, metrics)
    print_summary(found, metrics)
    print(f"Results are in {folder.path}")
