"""`traffic-zoo watch`."""

import json
import os
import signal
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from datamodules.errors import printable, require
from zoo.cli.options import Parser, add_import_option, import_modules


def run(arguments: list[str]) -> None:
    parser = Parser(
        "traffic-zoo watch", "Score readings as they arrive, and print events as JSON lines when they open and close."
    )
    parser.add_argument("checkpoint", help="of a causal model")
    parser.add_argument("file", nargs="?", default="-", help="a growing file to follow (default: standard input)")
    parser.add_argument("--state", metavar="FILE", type=Path, help="save the state here, and resume from it")
    parser.add_argument(
        "--wait", type=int, default=0, metavar="STEPS", help="how far a reading may lag behind the newest"
    )
    parser.add_argument("--once", action="store_true", help="stop at the end of the file")
    parser.add_argument("--scores", action="store_true", help="also print each step's scores")
    add_import_option(parser)
    options = parser.parse_intermixed_args(arguments)

    from zoo.live.lines import batches
    from zoo.live.watcher import Watcher
    from zoo.registry import load

    import_modules(options.imports)
    watcher = Watcher(load(options.checkpoint), options.state, options.wait, options.scores)
    watcher.save()  # so that a state that cannot be written is refused at once
    with ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        path = None if options.file == "-" else Path(options.file)
        require(path is None or path.exists(), f"{path} does not exist.")
        descriptor = sys.stdin.fileno() if path is None else stack.enter_context(path.open("rb")).fileno()
        path = path if path is not None and path.is_file() else None  # a pipe has no place to come back to
        if path is not None:
            now = os.fstat(descriptor)
            if watcher.position[0] != now.st_ino or watcher.position[1] > now.st_size:
                watcher.position = [now.st_ino, 0]
            os.lseek(descriptor, watcher.position[1], os.SEEK_SET)
        stack.callback(lambda: print(json.dumps(watcher.backlog.counts), file=sys.stderr))
        for lines, size in batches(descriptor, None if options.once else path):
            _print(watcher.feed(lines))
            while watcher.complaints:
                print(printable(f"warning: {watcher.complaints.pop(0)}"), file=sys.stderr)
            if path is not None:
                watcher.position = [os.fstat(descriptor).st_ino, 0 if size < 0 else watcher.position[1] + size]
            watcher.save()
        _print(watcher.finish())


def _print(messages: Iterable[dict[str, Any]]) -> None:
    sys.stdout.write("".join(json.dumps(message) + "\n" for message in messages))
    sys.stdout.flush()
