"""MATLAB files. Every vector in one is named as MATLAB would index it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.errors import InputError
from appliance.core.trace import Trace
from appliance.recording.importers import hdf5
from appliance.recording.importers.options import LIMIT_MB, ReadOptions
from appliance.recording.importers.vectors import MOST_COLUMNS, traces_in, vectors_of

MAGIC = b"MATLAB"
_HDF5 = b"MATLAB 7.3"
_DEEPEST = 12
_MOST_PER_SAMPLE = 4  # such as a centre's x and y
_FIX = "Save it again with save -v7."

Vectors = Iterator[tuple[str, np.ndarray]]


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Read the variables that the options name, or that are named as a table's columns would be."""
    return traces_in(dict(_load(path)), path, options)


def _load(path: Path) -> list[tuple[str, np.ndarray]]:
    if path.stat().st_size > LIMIT_MB * 1e6:
        raise InputError(f"{path} is over the limit of {LIMIT_MB} MB. Save the trace by itself.")
    with path.open("rb") as file:
        if file.read(len(_HDF5)) == _HDF5:
            with hdf5.opened(path, "a MATLAB file", _FIX) as tree:
                return [one for name in tree for one in _from_hdf5(name, tree[name], 0)]
        from scipy.io import loadmat  # slow to import, and seldom needed

        file.seek(0)
        try:
            top = loadmat(file)
            return [one for name in top if name[:2] != "__" for one in _from_mat(name, top[name])]
        except Exception as error:  # the parser raises errors of every kind for a damaged file
            raise InputError(f"{path} cannot be read as a MATLAB file ({error}). {_FIX}") from error


def _gathered(items: Sequence[Any]) -> np.ndarray | None:
    """Return a row for each item, if a struct or cell array has an item for each sample.

    Scanbox writes `eye(n).Area`. An empty item is a lost sample.
    """
    if not all(isinstance(item, np.ndarray) and item.dtype.kind in "fiub" for item in items):
        return None
    widths = {item.size for item in items} - {0}
    if len(widths) != 1 or (width := min(widths)) > _MOST_PER_SAMPLE:
        return None
    if len(items) < (2 if width == 1 else MOST_COLUMNS):  # a few short vectors are runs
        return None
    return np.array([item.ravel() if item.size else [np.nan] * width for item in items], float)


def _from_mat(name: str, value: Any) -> Vectors:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for field in value.dtype.names:
            items = list(value[field].ravel("F"))
            if (rows := _gathered(items)) is not None:
                yield from vectors_of(f"{name}.{field}", rows)
                continue
            for index, item in enumerate(items, 1):
                yield from _from_mat(f"{name}{f'({index})' * (len(items) > 1)}.{field}", item)
    elif value.dtype != object:
        yield from vectors_of(name, value)
    elif (rows := _gathered(list(value.ravel("F")))) is not None:
        yield from vectors_of(name, rows)
    else:
        for index, item in enumerate(value.ravel("F"), 1):
            yield from _from_mat(f"{name}{{{index}}}", item)


def _from_hdf5(name: str, node: Any, depth: int) -> Vectors:
    kind = node.attrs.get("MATLAB_class", b"")
    if name.startswith("#") or depth > _DEEPEST or kind == b"char" or "MATLAB_empty" in node.attrs:
        return
    if hasattr(node, "keys"):
        for field in node:
            child = node[field]
            if "MATLAB_class" in child.attrs or hasattr(child, "keys") or child.dtype != object:
                yield from _from_hdf5(f"{name}.{field}", child, depth + 1)
            else:  # a struct array keeps each field as a list of references
                yield from _linked(child, f"{name}.{field}", (f"{name}(", f").{field}"), depth)
    elif node.dtype == object:
        yield from _linked(node, name, (f"{name}{{", "}"), depth)
    elif node.ndim <= 2 and (node.ndim < 2 or min(node.shape) <= MOST_COLUMNS):
        yield from vectors_of(name, hdf5.values(node).T)  # MATLAB stores its axes reversed


def _linked(links: Any, name: str, around_index: tuple[str, str], depth: int) -> Vectors:
    def small(node: Any) -> np.ndarray | None:
        if "MATLAB_empty" in node.attrs:
            return np.empty(0)
        text = node.attrs.get("MATLAB_class") == b"char"
        return None if text or getattr(node, "size", np.inf) > _MOST_PER_SAMPLE else node[()]

    tree, references = links.file, hdf5.values(links).ravel()
    if (rows := _gathered([small(tree[link]) for link in references])) is not None:
        yield from vectors_of(name, rows)
        return
    for index, link in enumerate(references, 1):
        yield from _from_hdf5(str(index).join(around_index), tree[link], depth + 1)
