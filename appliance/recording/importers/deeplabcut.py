"""DeepLabCut's tracked points, from its CSV or from the HDF5 file that pandas writes for it."""

from __future__ import annotations

import pickletools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.table import find_table, key, split
from appliance.core.trace import Floats, Trace
from appliance.recording.importers import hdf5, points
from appliance.recording.importers.options import ReadOptions

_MIN_LIKELIHOOD = 0.6  # DeepLabCut's own default cut-off
_AXES = ("x", "y", "likelihood")

Labels = Sequence[Sequence[str]]
"""For each column: the animal if there are several, the point, and one of _AXES."""


def is_header(keys: list[str]) -> bool:
    return keys[:3] == ["coords", "x", "y"]


def is_hdf5(tree: Any) -> bool:
    """Return whether an HDF5 file holds a table of pandas's."""
    return _frame_in(tree) is not None


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Return the diameter of the circle through the points."""
    if hdf5.is_hdf5(path):
        with hdf5.opened(
            path, "DeepLabCut's table", "Save it as CSV with save_as_csv=True."
        ) as tree:
            labels, frame, values = _from_hdf5(_frame_in(tree))
        return [_trace(labels, lambda _: (frame, dict(enumerate(values.T))), path, options)]
    table = find_table(path, is_header, "DeepLabCut (scorer, bodyparts, coords)")
    above = [split(line, table.delimiter) for line in table.head[: table.skip]]
    rows = [row for row in above if row and key(row[0]) in ("individuals", "bodyparts")]
    labels = [
        [*(row[column] for row in rows if column < len(row)), axis]
        for column, axis in enumerate(table.keys)
    ]

    def load(columns: list[int]) -> tuple[Floats, dict[int, Floats]]:
        numbers = table.read([0, *columns]).numbers
        return numbers[0], numbers

    return [_trace(labels, load, path, options)]


def _trace(
    labels: Labels,
    load: Callable[[list[int]], tuple[Floats, dict[int, Floats]]],
    path: Path,
    options: ReadOptions,
) -> Trace:
    found: dict[str, dict[str, int]] = {}
    for column, (*parts, axis) in enumerate(labels):
        if axis in _AXES:
            found.setdefault(".".join(parts), {})[axis] = column
    whole = [name for name, axes in found.items() if name and len(axes) == len(_AXES)]
    rim = points.rim_names(whole, path, options)
    frame, values = load([column for name in rim for column in found[name].values()])
    places = {}
    for name in rim:
        x, y, likelihood = (values[found[name][axis]] for axis in _AXES)
        places[name] = points.place(x, y, likelihood >= _MIN_LIKELIHOOD)
    return points.trace_of(places, frame, path, options)


def _frame_in(tree: Any) -> Any:
    return next((tree[name] for name in tree if "pandas_type" in tree[name].attrs), None)


def _from_hdf5(group: Any) -> tuple[Labels, Floats, Floats]:
    """Return the labels, frame numbers and values of pandas's "table" or "fixed" layout."""
    labels: list[Sequence[str]] = []
    if "table" in group:
        table = hdf5.values(group["table"])
        names = [name for name in table.dtype.names or () if name.startswith("values_block_")]
        for name in names:
            labels += _names_in_pickle(bytes(group["table"].attrs[f"{name}_kind"]))
        frame, blocks = table["index"], [table[name] for name in names]
    else:
        frame, blocks = hdf5.values(group["axis1"]), []
        for block in (f"block{number}" for number in range(group.attrs["nblocks"])):
            levels = [
                group[f"{block}_items_level{n}"][()][group[f"{block}_items_label{n}"][()]]
                for n in range(group.attrs[f"{block}_items_nlevels"])
            ]
            labels += [[hdf5.text(part) for part in label] for label in zip(*levels, strict=True)]
            blocks.append(hdf5.values(group[f"{block}_values"]))
    values = np.hstack(blocks).astype(np.float64)
    if len(labels) != values.shape[1] or min(map(len, labels)) < 2:
        raise ValueError("its columns are not named by scorer, point and axis")
    return [label[1:] for label in labels], frame.astype(np.float64), values


def _names_in_pickle(data: bytes) -> list[tuple[str, ...]]:
    """Return the tuples of text in a pickled list, without running it as unpickling would."""
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[int, Any] = {}
    for code, argument, _ in pickletools.genops(data):
        name = code.name
        if "UNICODE" in name or "STRING" in name:
            stack.append(str(argument))
        elif name.endswith("PUT") or name == "MEMOIZE":
            memo[len(memo) if argument is None else argument] = stack[-1]
        elif name.endswith("GET"):
            stack.append(memo[argument or 0])
        elif name == "MARK":
            marks.append(len(stack))
        elif name.startswith("TUPLE"):
            start = marks.pop() if name == "TUPLE" else len(stack) - int(name[-1])
            stack[start:] = [tuple(stack[start:])]
        elif name in ("LIST", "EMPTY_LIST", "APPENDS"):  # the one list's items stay on the stack
            del marks[len(marks) - (name != "EMPTY_LIST") :]
            stack += [None] * (name != "APPENDS")
        elif name not in ("APPEND", "PROTO", "FRAME", "STOP"):
            raise ValueError("its column names hold a program, which is never run")
    labels = [item for item in stack if item is not None]
    if not all(isinstance(one, tuple) and {*map(type, one)} == {str} for one in labels):
        raise ValueError("its columns are not named by scorer, point and axis")
    return labels
