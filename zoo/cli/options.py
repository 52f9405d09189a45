"""Options that several commands share."""

import argparse
import sys
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from datamodules.errors import InputError, reason

_READING = {
    "time": "the column of time stamps",
    "sensor": "the column of sensor ids",
    "value": "the column of readings",
    "missing": "a value that stands for a missing reading",
    "start": "the first time stamp, for a file without stamps",
    "step": "the time step of a file without stamps, as in 5min",
    "graph": "an adjacency matrix, edge list or table of road distances",
    "coordinates": "a table of sensor, latitude and longitude",
    "labels": "a table like the data's, with 1 at each anomaly",
    "country": "whose public holidays apply, as in US or DE-NW",
}


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(prog=prog, description=description, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}; see `{self.prog} --help`.")


def add_reading_options(parser: Parser) -> None:
    group = parser.add_argument_group("reading the data")
    for name, summary in _READING.items():
        group.add_argument(f"--{name}", help=summary, type=float if name == "missing" else str)


def reading_options(options: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in _READING}


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="the folder for the results (default: a new one in runs/)")
    parser.add_argument("--overwrite", action="store_true", help="replace results that are already there")


def allow_local_imports() -> None:
    """Let a user's model be found in the current folder."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def import_modules(names: list[str]) -> None:
    allow_local_imports()
    for name in names:
        try:
            import_module(name.removesuffix(".py"))
        except ImportError as error:
            raise InputError(f"{name} cannot be imported ({reason(error)}).") from error
