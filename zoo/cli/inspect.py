"""`traffic-zoo inspect`."""

import json
import warnings
from typing import TYPE_CHECKING

from datamodules.errors import TrafficWarning, printable
from zoo.cli.options import Parser, add_reading_options, read_data

if TYPE_CHECKING:
    from datamodules.data import TrafficData


def run(arguments: list[str]) -> None:
    parser = Parser("traffic-zoo inspect", "Show how a file is understood, and nothing else.")
    add_reading_options(parser)
    parser.add_argument("--json", action="store_true", help="print it as JSON")
    options = parser.parse_intermixed_args(arguments)

    from datamodules.readers.summary import summarise

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrafficWarning)  # the notes say the same
        data = read_data(options)
    if options.json:
        print(json.dumps(summarise(data), indent=2))
    else:
        print_understanding(data)


def print_understanding(data: "TrafficData") -> None:
    from datamodules.readers.summary import describe

    for heading, line in describe(data):
        print(f"{heading:>16}  {printable(line)}")
