"""`traffic-zoo score`."""

from functools import partial
from pathlib import Path

from datamodules.errors import require
from zoo.cli.inspect import print_understanding
from zoo.cli.messages import quieten_lightning
from zoo.cli.options import (
    Parser,
    add_device_option,
    add_import_option,
    add_output_options,
    add_reading_options,
    import_modules,
    read_data,
)


def run(arguments: list[str]) -> None:
    parser = Parser(prog="traffic-zoo score", description="Score a file with a checkpoint.")
    parser.add_argument("checkpoint", help="a run's model.ckpt, or wandb:ENTITY/PROJECT/ARTIFACT:VERSION")
    add_output_options(parser)
    add_device_option(parser)
    add_import_option(parser)
    parser.add_argument("--submission", action="store_true", help="also write the ATD challenge's submission.csv")
    parser.add_argument("--reconstruction", action="store_true", help="also write gpr's reconstruction.parquet")
    parser.add_argument("--update", action="store_true", help="then learn from the file, and write the new model.ckpt")
    add_reading_options(parser)
    options = parser.parse_intermixed_args(arguments)

    from zoo.evaluation.metrics import evaluate
    from zoo.registry import load
    from zoo.report.folder import RunFolder, Writers
    from zoo.report.page import Report
    from zoo.report.tables import write_reconstruction, write_submission
    from zoo.report.terminal import print_summary
    from zoo.runtime import ranks
    from zoo.runtime.artifacts import checkpoint_file
    from zoo.runtime.hardware import describe, device_arguments
    from zoo.runtime.trainer import TRAINER_DEFAULTS, make_trainer, predict

    quieten_lightning()
    trainer = make_trainer(TRAINER_DEFAULTS | device_arguments(options.device))
    checkpoint = checkpoint_file(options.checkpoint)
    inputs = [checkpoint, options.data, options.graph, options.coordinates, options.labels]
    title, writes = f"scored-{Path(options.data[0]).stem}", ["model.ckpt"] if options.update else []
    folder = RunFolder(options.out, title, options.overwrite, inputs, writes, ["score", *arguments])
    import_modules(options.imports)
    model = load(checkpoint)
    reconstruct = getattr(model, "reconstruct", None)
    require(reconstruct or not options.reconstruction, f"{model.model_name()} has no reconstruction; gpr has.")
    if options.update:
        model.require_updates()
    data = read_data(options, model.read)
    print_understanding(data)
    print(f"\nRunning on {describe(trainer)}.")
    found = predict(trainer, model, data)
    ranks.leave()
    metrics = evaluate(found)
    more: Writers = {"submission.csv": partial(write_submission, found)} if options.submission else {}
    if reconstruct and options.reconstruction:
        more["reconstruction.parquet"] = partial(write_reconstruction, found.data, *reconstruct(found.data))
    if options.update:  # on a copy, since the report is of the model that scored
        more["model.ckpt"] = load(checkpoint).to(model.device).update(data).save
    folder.write(Report(found, metrics, model), more)
    print_summary(found, metrics, folder.path)
