"""One module per method. A module's name is its model's name."""

import pkgutil
import sys
from types import ModuleType


def names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_"))


class _Listing(ModuleType):
    """`zoo.models` is this package, and `zoo.models()` lists its models."""

    def __call__(self) -> list[str]:
        return names()


sys.modules[__name__].__class__ = _Listing
