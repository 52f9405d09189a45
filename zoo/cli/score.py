"""`traffic-zoo score`."""

from pathlib import Path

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
    add_reading_options(parser)
    options = parser.parse_args(arguments)

    import torch

    from datamodules.readers import read
    from zoo.evaluation.metrics import evaluate
    from zoo.registry import load
    from zoo.report.folder import RunFolder
    from zoo.report.terminal import print_summary

    folder = RunFolder(options.out, f"scored-{Path(options.data).stem}", options.overwrite)
    import_modules(options.imports)
    model = load(options.checkpoint).to("cuda" if torch.cuda.is_available() else "cpu")
    model.show_progress = True
    found = model.detect(read(options.data, **reading_options(options)))
    metrics = evaluate(found)
    folder.write(found, metrics)
    print_summary(found, metrics)
    print(f"Results are in {folder.path}")
