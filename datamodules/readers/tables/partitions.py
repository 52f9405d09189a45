"""A partitioned Parquet folder, in which the names of the folders hold columns, as `sensor=A1/` does."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from datamodules.readers.files.failures import reading
from datamodules.readers.tables.found import Found

Keys = dict[str, str]


def partition_keys(paths: Sequence[Path], files: Sequence[Path]) -> dict[Path, Keys]:
    """Of the Parquet files that have any. Only the folders within those that were given count."""
    roots, keys = {path for path in paths if path.is_dir()}, {}
    for file in files if roots else ():
        if file.suffix.lower() in (".parquet", ".pq") and "=" in str(file.parent):
            root = next((folder for folder in file.parents if folder in roots), file.parent)
            if named := [part for part in file.parent.relative_to(root).parts if "=" in part[1:]]:
                keys[file] = _parse(named)
    return keys


def _parse(folders: list[str]) -> Keys:
    """As text, so that an id keeps its leading zeros."""
    import pyarrow.dataset as ds

    names, path = list(dict.fromkeys(folder.partition("=")[0] for folder in folders)), "/".join([*folders, ""])
    with reading(path, "a partition"):
        scheme = ds.HivePartitioning(pa.schema([(name, pa.string()) for name in names]))
        found = ds.get_partition_keys(scheme.parse(path))
    return {name: found.get(name) or "" for name in names}


def with_keys(found: Found, keys: Mapping[str, str]) -> Found:
    """With a column for each key that the table does not have already."""
    table, codes = found.table, np.zeros(len(found.table), np.int8)
    columns = {name: pd.Categorical.from_codes(codes, [cell]) for name, cell in keys.items() if name not in table}
    return found._replace(table=pd.concat([table, pd.DataFrame(columns, table.index)], axis=1)) if columns else found
