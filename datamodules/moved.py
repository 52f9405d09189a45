"""A module that has moved still imports under its released name, as in a config's `class_path`."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_HOMES: dict[str, str] = {}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_HOMES[module.__name__])  # one module under both names


def keep_importable(homes: Mapping[str, str]) -> None:
    """`homes` gives today's name for each earlier one."""
    if not _HOMES:
        sys.meta_path.insert(0, _Forwarder())
    _HOMES.update(homes)


def moved_attribute(package: str, name: str) -> ModuleType:
    """For a package's `__getattr__`."""
    if f"{package}.{name}" not in _HOMES:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")
