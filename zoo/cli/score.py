"""`traffic-zoo score`."""

from functools import partial
from pathlib import Path

from datamodules.errors import require
from zoo.cli.options import Parser, add_output_options, add_reading_options, import_modules, reading_options


def run(arguments: list[str]) -> None:
    parser = Parser(prog="traffic-zoo score", description="Score a file with a checkpoint.")
    parser.add_argument("checkpoint", help="a run's model.ckpt")
    parser.add_argument("data", help="the readings to score")
    add_output_options(parser)
    parser.add_argument(
        "--import",
        dest="imports",
        metavar="MODULE",
        action="append",
        default=[],
        help="the module that defines the model, if it is your own",
    )
    parser.add_argument("--submission", action="store_true", help="also write the ATD challenge's submission.csv")
    parser.add_argument("--reconstruction", action="store_true", help="also write gpr's reconstruction.parquet")
    add_reading_options(parser)
    options = parser.parse_args(arguments)

    import torch

    from datamodules.readers import read
    from zoo.evaluation.metrics import evaluate
    from zoo.registry import load
    from zoo.report.folder import RunFolder, Writers
    from zoo.report.tables import write_reconstruction, write_submission
    from zoo.report.terminal import print_summary

    folder = RunFolder(options.out, f"scored-{Path(options.data).stem}", options.overwrite)
    import_modules(options.imports)
    model = load(options.checkpoint).to("cuda" if torch.cuda.is_available() else "cpu")
    model.show_progress = True
    reconstruct = getattr(model, "reconstruct", None)
    require(reconstruct or not options.reconstruction, f"{model.model_name()} has no reconstruction; gpr has.")
    found = model.detect(read(options.data, **reading_options(options)))
    metrics = evaluate(found)
    more: Writers = {"submission.csv": partial(write_submission, found)} if options.submission else {}
    if reconstruct and options.reconstruction:
        more["reconstruction.parquet"] = partial(write_reconstruction, found.data, *reconstruct(found.data))
    folder.write(found, metrics, more)
    print_summary(found, metrics)
    print(f"Results are in {folder.path}")
