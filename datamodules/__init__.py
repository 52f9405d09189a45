"""Traffic data: read it, simulate it, and hand it to Lightning.

Names are imported on first use, so that reading a file never waits for torch.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "ATD": "atd",
    "AnoLT": "labelled",
    "Dodgers": "labelled",
    "Graph": "graphs",
    "Injection": "simulate.injection",
    "InputError": "errors",
    "MetrLA": "metr_la",
    "Metro": "metro",
    "NYC": "labelled",
    "PEMS": "pems",
    "Seattle": "seattle",
    "Simulated": "simulated",
    "SimulatedRoutes": "simulated",
    "SwitchingVAR": "switching",
    "Table": "table",
    "Taiwan": "taiwan",
    "TrafficData": "data",
    "TrafficDataModule": "base",
    "Trajectories": "trajectories",
    "read": "readers",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
