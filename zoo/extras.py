"""The packages that only baselines need."""

from importlib import import_module
from types import ModuleType

from datamodules.errors import InputError

_DISTRIBUTIONS = {"sklearn": "scikit-learn"}


def import_extra(module: str, user: str) -> ModuleType:
    """Import a module of the `baselines` extra for `user`, or say how to get it."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ImportError as error:
        name = _DISTRIBUTIONS.get(package, package)
        raise InputError(
            f"{user} needs {name}; run `pip install {name}`, or `pip install '.[baselines]'` in the checkout."
        ) from error
