"""Reads named vectors, from MATLAB or NumPy, as if they were the columns of a table."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.errors import InputError, listed
from appliance.core.table import Rows, Table, key
from appliance.core.trace import Trace
from appliance.recording.importers.columns import is_size
from appliance.recording.importers.layout import Layout, find_layout, traces_of
from appliance.recording.importers.options import ReadOptions

MOST_COLUMNS = 64


def traces_in(vectors: dict[str, np.ndarray], path: Path, options: ReadOptions) -> list[Trace]:
    """Read the vectors that the options name, or that are named as a table's columns would be."""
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
    layout = replace(find_layout(Table(path, shown), options), record=None, events={})
    return traces_of(layout, rows_for(layout, [vectors[name] for name in names]), options)


def rows_for(layout: Layout, vectors: Sequence[np.ndarray]) -> Rows:
    """Return the vectors that a layout needs, given one for each of its table's columns."""
    columns = [column for column in (*layout.numbers, *layout.flags) if column is not None]
    numbers = {column: np.array(vectors[column], np.float64) for column in columns}
    return Rows({c: np.where(np.isfinite(v), v, np.nan) for c, v in numbers.items()})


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


def vectors_of(name: str, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield an array if it is a vector of numbers, or else each vector of a narrow matrix."""
    if values.dtype.kind not in "fiub" or values.size < 2:
        return
    if values.size in values.shape:
        yield name, values.ravel()
    elif values.ndim == 2 and values.shape[1] <= min(MOST_COLUMNS, values.shape[0]):
        yield from ((f"{name}(:,{n})", column) for n, column in enumerate(values.T, 1))
    elif values.ndim == 2 and values.shape[0] <= MOST_COLUMNS:
        yield from ((f"{name}({n},:)", row) for n, row in enumerate(values, 1))
