"""`traffic-zoo detect`."""

from pathlib import Path

from zoo.cli.inspect import print_understanding
from zoo.cli.messages import quieten_lightning
from zoo.cli.options import Parser, add_output_options, add_reading_options, allow_local_imports, read_data


def run(arguments: list[str]) -> None:
    parser = Parser("traffic-zoo detect", "Find what happened in a file of readings, and write a report.")
    add_output_options(parser)
    parser.add_argument("--model", default="context", help="a model's name or class (default: context)")
    parser.add_argument("--threshold", default="auto", help="a score, or a share such as 1%%, above which to flag")
    parser.add_argument(
        "--causal", action="store_true", help="fit context's causal form, whose checkpoint `watch` takes"
    )
    add_reading_options(parser)
    options = parser.parse_intermixed_args(arguments)
    data = read_data(options)
    print_understanding(data)

    from zoo.evaluation.metrics import evaluate
    from zoo.migrations import takes
    from zoo.registry import create, find_class
    from zoo.report.folder import RunFolder
    from zoo.report.page import Report
    from zoo.report.terminal import print_summary
    from zoo.training import fit

    quieten_lightning()
    allow_local_imports()
    folder = RunFolder(options.out, f"found-{Path(options.data[0]).stem}", options.overwrite)
    wanted = {"causal": options.causal, "clean": takes(find_class(options.model), "clean")}
    model = create(options.model, threshold=options.threshold, **{name: True for name in wanted if wanted[name]})
    found = fit(model, data).detect(data)
    metrics = evaluate(found)
    folder.write(Report(found, metrics, model), {"model.ckpt": model.save})
    print_summary(found, metrics, folder.path)
