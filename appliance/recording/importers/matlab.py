"""MATLAB files. Every vector in one is named as MATLAB would index it, then read as a column."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.errors import InputError, listed
from appliance.core.table import Rows, Table, key
from appliance.core.trace import Trace
from appliance.recording.importers.columns import is_size
from appliance.recording.importers.layout import find_layout, traces_of
from appliance.recording.importers.options import LIMIT_MB, ReadOptions
from hw.errors import SetupError, require

MAGIC = b"MATLAB"
_HDF5 = b"MATLAB 7.3"
_MOST_COLUMNS = 64
_DEEPEST = 12


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Read the variables that the options name, or that are named as a table's columns would be."""
    vectors = dict(_load(path))
    given = {role: _named(vectors, name, role, path) for role, name in options.columns().items()}
    sizes = [name for name in vectors if is_size(key(_own_name(name)))]
    sizes = [given["pupil"]] if given["pupil"] else sizes
    if not sizes or len({(_family(name), len(vectors[name])) for name in sizes}) > 1:
        raise InputError(
            f"{path}: name the pupil's size with --pupil-variable. "
            f"Its vectors are: {listed(sizes or vectors, 40) or 'none'}."
        )
    family, length = _family(sizes[0]), len(vectors[sizes[0]])
    for name in filter(None, given.values()):
        if len(vectors[name]) != length:
            raise InputError(
                f"{path}: {name} has {len(vectors[name])} values and {sizes[0]} has {length}. "
                "Name vectors of one length."
            )
    names = [
        name
        for name, values in vectors.items()
        if name in given.values() or (_family(name) == family and len(values) == length)
    ]
    short = [_own_name(name) for name in names]
    shown = [own if short.count(own) == 1 else name for own, name in zip(short, names, strict=True)]
    chosen = {f"{role}_column": shown[names.index(name)] for role, name in given.items() if name}
    options = replace(options, **chosen)  # type: ignore[arg-type]
    layout = replace(find_layout(Table(path, shown), options), record=None)
    columns = [column for column in (*layout.numbers, layout.valid) if column is not None]
    numbers = {column: vectors[names[column]].astype(np.float64) for column in columns}
    rows = Rows({c: np.where(np.isfinite(v), v, np.nan) for c, v in numbers.items()})
    return traces_of(layout, rows, options)


def _own_name(name: str) -> str:
    """Return "pupil" for "data.pupil{2}"."""
    return re.sub(r"\{\d+\}", "", name.rpartition(".")[2])


def _family(name: str) -> tuple[str, ...]:
    """Return what the vectors of one run share: their struct, and their place in a cell array."""
    parent, _, last = name.rpartition(".")
    return parent, *re.findall(r"\{\d+\}", last)


def _named(vectors: dict[str, Any], name: str | None, role: str, path: Path) -> str | None:
    if name is None or name in vectors:
        return name
    found = [have for have in vectors if have.lower() == name.lower().replace(" ", "")]
    if len(found) != 1:
        raise InputError(
            f"{path} has no vector {name!r}. "
            f"Give --{role}-variable one of: {listed(vectors, 40) or 'none'}."
        )
    return found[0]


def _load(path: Path) -> list[tuple[str, np.ndarray]]:
    if path.stat().st_size > LIMIT_MB * 1e6:
        raise InputError(f"{path} is over the limit of {LIMIT_MB} MB. Save the trace by itself.")
    try:
        with path.open("rb") as file:
            if file.read(len(_HDF5)) == _HDF5:
                with require("h5py", "formats").File(path, "r") as tree:
                    return [one for name in tree for one in _from_hdf5(name, tree[name], 0)]
            from scipy.io import loadmat  # slow to import, and seldom needed

            file.seek(0)
            top = loadmat(file)
        return [one for name in top if name[:2] != "__" for one in _from_mat(name, top[name])]
    except SetupError:
        raise
    except Exception as error:  # these parsers raise errors of every kind for a damaged file
        raise InputError(
            f"{path} cannot be read as a MATLAB file ({error}). Save it again with save -v7."
        ) from error


def _from_mat(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for index, item in enumerate(value.ravel("F"), 1):
            own = f"{name}({index})" if value.size > 1 else name
            for field in value.dtype.names:
                yield from _from_mat(f"{own}.{field}", item[field])
    elif value.dtype == object:
        for index, item in enumerate(value.ravel("F"), 1):
            yield from _from_mat(f"{name}{{{index}}}", item)
    else:
        yield from _vectors(name, value)


def _from_hdf5(name: str, node: Any, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    kind = node.attrs.get("MATLAB_class", b"")
    if name.startswith("#") or depth > _DEEPEST or kind == b"char" or "MATLAB_empty" in node.attrs:
        return
    if hasattr(node, "keys"):
        for field in node:
            child = node[field]
            if "MATLAB_class" in child.attrs or hasattr(child, "keys") or child.dtype != object:
                yield from _from_hdf5(f"{name}.{field}", child, depth + 1)
            else:  # a struct array keeps each field as a list of references
                for index, link in enumerate(child[()].ravel(), 1):
                    yield from _from_hdf5(f"{name}({index}).{field}", node.file[link], depth + 1)
    elif node.dtype == object:
        for index, link in enumerate(node[()].ravel(), 1):
            yield from _from_hdf5(f"{name}{{{index}}}", node.file[link], depth + 1)
    elif node.ndim <= 2 and (node.ndim < 2 or min(node.shape) <= _MOST_COLUMNS):
        yield from _vectors(name, np.asarray(node[()]).T)  # MATLAB stores its axes reversed


def _vectors(name: str, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if values.dtype.kind not in "fiub" or values.size < 2:
        return
    if values.size in values.shape:
        yield name, values.ravel()
    elif values.ndim == 2 and values.shape[1] <= min(_MOST_COLUMNS, values.shape[0]):
        yield from ((f"{name}(:,{n})", column) for n, column in enumerate(values.T, 1))
    elif values.ndim == 2 and values.shape[0] <= _MOST_COLUMNS:
        yield from ((f"{name}({n},:)", row) for n, row in enumerate(values, 1))
