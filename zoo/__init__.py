"""Find anomalies in traffic data.

Names are imported on first use, so that the command line starts without torch.
"""

from importlib import import_module
from typing import Any

from zoo import models

_HOMES = {
    "Detection": "detection",
    "Detector": "detector",
    "Estimate": "detector",
    "Forecaster": "forecaster",
    "Panel": "panels",
    "Readings": "readings",
    "Solver": "solver",
    "create": "registry",
    "fit": "training",
    "load": "registry",
}

__all__ = ["models"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
