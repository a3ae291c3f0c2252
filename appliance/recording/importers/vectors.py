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
from appliance.recording.importers.clock import other_rate, rate_of
from appliance.recording.importers.columns import is_size
from appliance.recording.importers.layout import Layout, find_layout, traces_of
from appliance.recording.importers.options import ReadOptions

MOST_COLUMNS = 64
_RATE = re.compile("fs|fps|sfreq|(s|frame|sample|sampling)rate")


def traces_in(vectors: dict[str, np.ndarray], path: Path, options: ReadOptions) -> list[Trace]:
    """Read the vectors that the options name, or that are named as a table's columns would be."""
    rates_hz = {name: float(values[0]) for name, values in vectors.items() if len(values) == 1}
    vectors = {name: values for name, values in vectors.items() if name not in rates_hz}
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
    layout = replace(find_layout(Table(path, shown), options), record=None, trial=None)
    if layout.time is None:
        clocks = (n for n, values in vectors.items() if "time" in key(n) and len(values) == length)
        of_clocks = {name: rate_of(name, vectors[name].astype(float)) for name in clocks}
        layout = replace(layout, notes=other_rate({**rates_hz, **of_clocks}, options))
    return traces_of(layout, rows_for(layout, [vectors[name] for name in names]), options)


def rows_for(layout: Layout, vectors: Sequence[np.ndarray]) -> Rows:
    """Return the vectors that a layout needs, given one for each of its table's columns."""
    columns = [column for column in (*layout.numbers, *layout.flags) if column is not None]
    numbers = {column: np.array(vectors[column], np.float64) for column in columns}
    texts = {}
    for column in {*layout.events, *filter(None, layout.events.values())}:
        codes, places = np.unique(np.asarray(vectors[column], float), return_inverse=True)
        texts[column] = np.array([f"{code:.10g}" for code in codes], object)[places]
    return Rows({c: np.where(np.isfinite(v), v, np.nan) for c, v in numbers.items()}, texts)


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
    """Yield a vector of numbers, each vector of a narrow matrix, or a lone sampling rate."""
    if values.dtype.kind in "Mm" and values.size:
        values = (values - values.flat[0]) / np.timedelta64(1, "s")
    if values.dtype.kind not in "fiub":
        return
    if values.size < 2:
        if _RATE.fullmatch(key(_own_name(name))) and values.sum() > 0:
            yield name, values.ravel()
    elif values.size in values.shape:
        yield name, values.ravel()
    elif values.ndim == 2 and values.shape[1] <= min(MOST_COLUMNS, values.shape[0]):
        yield from ((f"{name}(:,{n})", column) for n, column in enumerate(values.T, 1))
    elif values.ndim == 2 and values.shape[0] <= MOST_COLUMNS:
        yield from ((f"{name}({n},:)", row) for n, row in enumerate(values, 1))
