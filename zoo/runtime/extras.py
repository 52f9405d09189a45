"""The packages that only baselines need."""

import sys
from importlib import import_module
from types import ModuleType

from datamodules.errors import InputError

_DISTRIBUTIONS = {"sklearn": "scikit-learn", "xgboost": "xgboost" if sys.platform == "darwin" else "xgboost-cpu"}


def import_extra(module: str, user: str) -> ModuleType:
    """Import a module of the `baselines` extra for `user`, or say how to get it."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ImportError as error:
        name = _DISTRIBUTIONS.get(package, package)
        raise InputError(
            f"{user} needs the package {name}; run `pip install {name}`, or, for all that the baselines need, "
            "`pip install -e '.[baselines]'` in the checkout."
        ) from error
