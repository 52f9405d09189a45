"""`traffic-zoo check`."""

from typing import TYPE_CHECKING

from datamodules.errors import InputError, reason, require, some
from zoo.cli.options import Parser

if TYPE_CHECKING:
    import torch


def run(arguments: list[str]) -> None:
    description = "Fit and test each model on a GPU and on the CPU, on a small simulated network, and compare."
    parser = Parser(prog="traffic-zoo check", description=description)
    parser.add_argument("models", nargs="*", metavar="MODEL", help="the models to check (default: all)")
    parser.add_argument("--device", default="cuda", help="such as cuda:1 (default: the first GPU)")
    parser.add_argument("--deterministic", action="store_true", help="run as under `deterministic: true`")
    options = parser.parse_intermixed_args(arguments)

    from zoo.leaderboard import devices
    from zoo.report.terminal import console
    from zoo.runtime.extras import MissingPackage

    cases, device = devices.cases(options.models), _usable(options.device)
    width, failed, skipped = max(len(str(case)) for case in [*cases, "model"]), [], 0

    def row(model: object, fitting: str, scoring: str, result: str) -> None:
        console().print(f"{model!s:{width}}  {fitting:>8}  {scoring:>8}  {result}", soft_wrap=True)

    console().print(f"The relative difference between {device} and the CPU:")
    row("model", "fitting", "scoring", "result")
    for case in cases:
        try:
            gaps = devices.compare(case, device, options.deterministic)
        except MissingPackage as error:
            row(case, "", "", f"skipped: {str(error).partition(';')[0]}")
            skipped += 1
        except Exception as error:  # whatever it is, the other models are still to be checked
            row(case, "", "", f"FAILED: {type(error).__name__}: {reason(error)}")
            failed.append(str(case))
        else:
            row(case, f"{gaps.fitting:.1e}", f"{gaps.scoring:.1e}", "ok" if gaps.small else "FAILED: too far apart")
            failed += [] if gaps.small else [str(case)]
    require(not failed, f"{len(failed)} of {len(cases)} failed on {device}: {some(failed)}.")
    require(skipped < len(cases), "Nothing was checked; install the packages named above.")
    console().print(f"{len(cases) - skipped} agree with the CPU" + (f"; {skipped} skipped." if skipped else "."))


def _usable(name: str) -> "torch.device":
    import torch

    try:
        return torch.zeros((), dtype=torch.float64, device=name).device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:  # torch has no one error for this
        trouble = f"Torch {torch.__version__} cannot use the device {name} ({reason(error).partition('. ')[0]})"
        raise InputError(f"{trouble}; name another with --device, or install a torch that suits the driver.") from None
