"""Read pickled arrays and tables without running code from the file."""

import pickle
from importlib import import_module
from pathlib import Path
from typing import Any

from datamodules.errors import InputError
from datamodules.readers.files.failures import reading

# Where each allowed name lives today. A pickle is matched by package and name, since NumPy and
# pandas have moved these between modules since the public files were written.
_ALLOWED = {
    "builtins": "object slice range bytearray",
    "copyreg": "_reconstructor",
    "_codecs": "encode",
    "numpy": "ndarray dtype",
    "numpy._core.multiarray": "_reconstruct scalar",
    "numpy._core.numeric": "_frombuffer",
    "pandas": "DataFrame Index RangeIndex DatetimeIndex StringDtype",
    "pandas.arrays": "DatetimeArray StringArray ArrowStringArray",
    "pandas.core.indexes.base": "_new_Index",
    "pandas.core.indexes.datetimes": "_new_DatetimeIndex",
    "pandas.core.internals.managers": "BlockManager",
    "pandas._libs.arrays": "__pyx_unpickle_NDArrayBacked",
    "pandas._libs.internals": "_unpickle_block",
    "pandas.tseries.offsets": "Second Minute Hour Day",
    "pyarrow.lib": "_restore_array type_for_alias py_buffer",
}
_HOMES = {(home.split(".")[0], name): home for home, names in _ALLOWED.items() for name in names.split()}
_PYTHON_2 = {"__builtin__": "builtins", "copy_reg": "copyreg"}


class _AllowList(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        home = _HOMES.get((_PYTHON_2.get(module, module).split(".")[0], name))
        if home is None:
            raise InputError(f"The pickle asks for {module}.{name}, which is not plain data, so it is refused.")
        return getattr(import_module(home), name)


def read_pickle(path: Path) -> Any:
    with reading(path, "a pickle"), path.open("rb") as file:
        return _AllowList(file, encoding="latin1").load()
