"""What a command says when something is wrong: a sentence, not a traceback."""

import logging
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any

from datamodules.errors import InputError, TrafficWarning, printable, reason

# Advice from libraries that does not apply here.
_NOISE = (
    ".*does not have many workers",
    ".*LightningCLI's args parameter",
    ".*LeafSpec",
    ".*number of training batches .* is smaller than the logging interval",
    ".*but have no logger configured",
    ".*torch.jit.script.* is deprecated",
    ".*Checkpoint directory .* exists and is not empty",
)


def plain_messages(command: Callable[[], None]) -> int:
    """Run `command` and return an exit code. TRAFFIC_ZOO_DEBUG=1 lets tracebacks through."""
    with warnings.catch_warnings():
        usual = warnings.showwarning
        said: set[str] = set()

        def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
            if not issubclass(category, TrafficWarning):
                usual(message, category, *rest, **more)
            elif str(message) not in said:
                said.add(str(message))
                _say(f"warning: {message}")

        warnings.showwarning = show
        warnings.simplefilter("always", TrafficWarning)
        for pattern in _NOISE:
            warnings.filterwarnings("ignore", pattern)
        try:
            command()
        except KeyboardInterrupt:
            _say("Stopped.")
            return 130
        except BrokenPipeError:  # as under `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except (InputError, OSError, MemoryError) as error:
            if os.environ.get("TRAFFIC_ZOO_DEBUG"):
                raise
            _say(f"error: {_sentence(error)}")
            return 1
    return 0


def quieten_lightning() -> None:
    """Drop its notes on absent TPUs and its tips. Call it after Lightning is imported."""
    for name in ("lightning", "lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)


def _sentence(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "The machine ran out of memory; use fewer sensors or a shorter span."
    if isinstance(error, OSError):
        return f"{error.filename or 'A file'} cannot be used ({reason(error)})."
    return str(error)


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)
