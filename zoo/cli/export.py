"""`traffic-zoo export`."""

from datamodules.errors import printable, require
from datamodules.home import user_path
from zoo.cli.options import Parser, add_import_option, import_modules


def run(arguments: list[str]) -> None:
    parser = Parser(prog="traffic-zoo export", description="Write a fitted network as an ONNX file.")
    parser.add_argument("checkpoint", help="a run's model.ckpt")
    parser.add_argument("--out", metavar="FILE", help="the file to write (default: the checkpoint's name, with .onnx)")
    parser.add_argument("--overwrite", action="store_true", help="replace a file that is already there")
    add_import_option(parser)
    options = parser.parse_args(arguments)

    from zoo.registry import load

    import_modules(options.imports)
    checkpoint = user_path(options.checkpoint)
    model = load(checkpoint)
    out = user_path(options.out) if options.out else checkpoint.with_suffix(".onnx")
    if out.exists():
        require(not out.is_dir(), f"{out} is a folder; give --out a file's name, such as {out / 'model.onnx'}.")
        require(not out.samefile(checkpoint), f"{out} is the checkpoint itself; give --out another name.")
        require(options.overwrite, f"{out} is already there; add --overwrite, or give --out another name.")
    require(out.parent.is_dir(), f"There is no folder {out.parent} to write {out.name} into.")
    graph = model.to_onnx(out).model.graph  # type: ignore[union-attr]
    print(printable(f"Wrote {out}"))
    for role, values in (("input", graph.inputs), ("output", graph.outputs)):
        for value in values:
            print(f"  {role} {value.name}: {' x '.join(map(str, value.shape or ()))}")
