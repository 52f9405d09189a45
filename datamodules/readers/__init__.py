"""From files to `TrafficData`, in small steps: unpack, decode, find the table, find its layout, parse, put on a grid.

Nothing here imports torch.
"""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import fields, replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from datamodules.blocks.table import in_blocks
from datamodules.data import TrafficData
from datamodules.errors import InputError, require
from datamodules.home import user_path
from datamodules.notes import Notes
from datamodules.readers import in_memory, recipe
from datamodules.readers.arrays import published
from datamodules.readers.arrays.challenge import is_challenge, read_challenge
from datamodules.readers.cells.distinct import choose
from datamodules.readers.cells.numbers import blank_markers
from datamodules.readers.files.unpacking import ARRAYS, Source, list_files, unpack
from datamodules.readers.grid.filling import to_grid
from datamodules.readers.grid.sites import told_apart, with_quantity, with_sites
from datamodules.readers.labels.marks import with_label_file
from datamodules.readers.large.blocking import spilled
from datamodules.readers.network.attaching import with_coordinates, with_graph
from datamodules.readers.options import Options
from datamodules.readers.roles import companions
from datamodules.readers.roles.clearinghouse import name_clearinghouse
from datamodules.readers.roles.entries import Entries, to_entries
from datamodules.readers.roles.sensors import about_columns
from datamodules.readers.tables.beside import side_table
from datamodules.readers.tables.formats import find_table
from datamodules.readers.tables.found import Found, from_frame, join_tables

PathLike = str | os.PathLike[str]


def read(path: PathLike | Sequence[PathLike] | Any, **options: Any) -> TrafficData:
    """Read traffic data as it was saved: one file, several, a folder or an archive; or a DataFrame or Arrow table.

    The result's `notes` say what was understood. Where a file could be read in two ways, an `InputError` names
    the option that settles it. `datamodules.readers.options.Options` lists them all.
    """
    return read_again(path, options, {})


def read_again(
    source: Any,
    given: Mapping[str, Any],
    earlier: Mapping[str, Any],
    furnish: Callable[[TrafficData], TrafficData] | None = None,
) -> TrafficData:
    """`read`, by the recipe of `earlier` data. `furnish` adds what is known of the sensors, which a log may need."""
    known = [field.name for field in fields(Options)]
    for name in given:
        require(name in known, f"`read` has no option {name!r}; it takes {', '.join(known)}.")
    notes = Notes(earlier=dict(earlier))
    chosen = recipe.following(Options(**given), notes)
    source = in_memory.as_frame(source) if in_memory.is_table(source) else list_files(_paths(source), notes)
    data = None
    if (as_before := recipe.in_earlier_form(chosen, earlier)) != chosen:
        with suppress(InputError):
            data, notes = _readings(source, as_before, tried := deepcopy(notes)), tried
    data = replace(data or _readings(source, chosen, notes), country=chosen.country, notes=notes)
    recipe.record(chosen, notes)
    if chosen.block_size and not in_blocks(data.values):
        data = spilled(data, int(chosen.block_size))
    if chosen.quantity is not None:
        data = with_quantity(data, chosen.quantity)
    if chosen.graph is not None:
        data = with_graph(data, Path(chosen.graph), notes, chosen.encoding)
    if chosen.coordinates is not None:
        data = with_coordinates(data, Path(chosen.coordinates), notes, chosen.encoding)
    data = furnish(data) if furnish else data
    if chosen.labels is not None and Path(chosen.labels).is_file():
        data = with_label_file(data, Path(chosen.labels), chosen, notes, read)
    require(chosen.labels is None or data.labels is not None, f"{chosen.labels} does not exist.")
    return data


def _paths(source: Any) -> list[Path]:
    paths = list(source) if isinstance(source, Iterable) and not isinstance(source, str | Mapping) else [source]
    require(
        all(isinstance(each, str | os.PathLike) for each in paths),
        f"Give a file, a DataFrame or an Arrow table to read, not a {type(source).__name__}.",
    )
    return [user_path(each) for each in paths]


def _readings(source: list[Path] | pd.DataFrame, options: Options, notes: Notes) -> TrafficData:
    if isinstance(source, pd.DataFrame):
        notes.files = [in_memory.NAME]
        found = [to_entries(in_memory.found_in(source), in_memory.NAME, options, notes)]
    elif len(source) == 1 and is_challenge(source[0]):
        notes.layout, notes.files = "ATD", [source[0].name]
        return read_challenge(source[0]).sampled()
    else:
        found = list(_entries(source, options, notes))
        require(found, "The files hold graphs or logs, but no readings.")
    parts = told_apart(found)
    return with_sites(to_grid(parts, options, notes), parts, notes)


def _entries(files: list[Path], options: Options, notes: Notes) -> Iterator[Entries]:
    """Tables with the same columns are joined first, so that one file can settle how another writes its dates."""
    alike: dict[tuple[Any, ...], list[tuple[str, Found, Options]]] = {}
    for name, found in _tables(files, options, notes):
        notes.files.append(name)
        if isinstance(found, Entries):
            yield found
            continue
        found, implied = name_clearinghouse(found, options, notes)
        undated = (
            (name,)
            if not any(found.table.iloc[:1].astype(str).stack().str.contains(r"\d[-/.]\w+[-/. ]\d|\d{5}"))
            else ()
        )
        alike.setdefault((*found.table.columns, found.separator, *undated), []).append((name, found, implied))
    for group in alike.values():
        name, found, implied = group[0]
        if len(group) > 1:
            origin = {"file": None} if "file" not in found.table else {}
            tables = [
                each.table.assign(**dict.fromkeys(origin, PurePath(own).stem)).astype(dict.fromkeys(origin, "category"))
                for own, each, _ in group
            ]
            found = found._replace(table=join_tables(tables))
        yield to_entries(found, name, implied, notes)


def _tables(files: list[Path], options: Options, notes: Notes) -> Iterator[tuple[str, Found | Entries]]:
    several = len(files) > 1 or files[0].suffix.lower() == ".zip"
    for file in files:
        if not published.is_array_file(file):
            continue
        if several and companions.named_as_graph(file.name):
            notes.remark(f"{file.name} is {companions.GRAPH}; it was passed over.")
        else:
            yield file.name, _from_arrays(file, options, notes)
    for source in unpack([file for file in files if not published.is_array_file(file)], notes):
        if PurePath(source.name).suffix.lower() not in ARRAYS:
            if found := _among_others(source, options, notes) if several else find_table(source, options, notes):
                yield source.name, found
            continue
        with tempfile.TemporaryDirectory() as folder:  # these libraries want a file
            Path(folder, source.name).write_bytes(source.content)
            yield source.name, _from_arrays(Path(folder, source.name), options, notes)


def _among_others(source: Source, options: Options, notes: Notes) -> Found | None:
    """None for a graph or a log."""
    try:
        found = find_table(source, options, notes)
    except InputError:
        kind = None
        with suppress(InputError):
            kind = companions.companion(side_table(source, options.encoding), source.name, options)
        if kind is None:
            raise
    else:
        if (kind := companions.companion(found.table, source.name, options)) is None:
            return found
    notes.remark(f"{source.name} is {kind}; it was passed over.")
    return None


def _from_arrays(path: Path, options: Options, notes: Notes) -> Found | Entries:
    frame, chosen = published.read_frame(path, options.start, options.step, options.value)
    if not isinstance(frame.index, pd.DatetimeIndex) or any(dtype.kind not in "biuf" for dtype in frame.dtypes):
        return Found(from_frame(frame), [])
    frame = frame.rename(columns=str)
    frame = frame if chosen or options.value is None else frame[choose(frame, options.value, "value")]
    marker = 0 if options.missing is None and published.marks_missing_with_zero(path) else options.missing
    values = blank_markers(
        np.array(frame.to_numpy(np.float64, na_value=np.nan)), None if marker is None else str(marker), notes
    )
    require(values.size and not frame.index.hasnans, f"{path.name} holds no readings, or one without a time.")
    ids, asked = frame.columns, [options.value] if isinstance(options.value, str) else options.value or []
    about = about_columns(ids, [str(each) for each in asked], list(ids), [path.stem])
    return Entries(values, np.arange(len(frame))[:, None], frame.index, np.arange(len(ids))[None], ids, about=about)
