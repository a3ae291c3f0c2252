"""A plain table of any laboratory's making."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from appliance.core.cells import is_number
from appliance.core.errors import InputError, listed
from appliance.core.table import Rows, Table, key, numeric_table, tables_in
from appliance.core.trace import Floats, Message, Trace, noted, rows_of, usual_step
from appliance.recording.importers.clock import first_stamp, seconds
from appliance.recording.importers.columns import is_size, is_time
from appliance.recording.importers.flags import find_events
from appliance.recording.importers.layout import Layout, find_layout, groups, times_of, traces_of
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import away_s, one_eye, sizes, without_loss_codes

_SIDES = {
    **dict.fromkeys(("l", "left", "lefteye", "os"), "left"),
    **dict.fromkeys(("r", "right", "righteye", "od"), "right"),
}


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Read a table whose columns are found by name, or named by the options."""
    table = plain_table(path, options)
    # E-Prime also has TimestampSec, which holds only the whole seconds.
    layout = replace(find_layout(table, options, "tettime"), eye=table.find("eye", "eyeid"))
    rows = layout.read()
    labels = set() if layout.eye is None else set(rows.texts[layout.eye])
    sides = {label: _SIDES.get(key(label)) for label in labels}
    if layout.eye is not None and {"left", "right"} <= {*sides.values()} and "" in sides:
        sizeless = np.isnan(rows.numbers[layout.sizes[0].column])
        if (sizeless & _labelled(layout, rows))[rows.texts[layout.eye] == ""].all():
            sides[""] = "neither"  # rows that hold only an event
    if layout.eye is None or not all(sides.values()):
        if len(labels) > 1 and table.find("eye") is None:
            raise InputError(
                f"{path} mixes the rows of several eyes. Write left or right in its eye column, "
                "or keep the rows of one."
            )
        return traces_of(layout, rows, options)
    row_sides = np.vectorize(sides.get)(rows.texts[layout.eye])
    masks = {str(side): row_sides == side for side in sorted(map(str, {*sides.values()}))}
    time_s = seconds(*times_of(layout, rows, options))
    if layout.time is None and layout.frame is None:  # each eye counts its own rows
        for mask in masks.values():
            time_s[mask] = time_s[: mask.sum()].copy()
    start_s = time_s[0] if first_stamp(table, layout.time) else 0  # for the times in notes
    both = Trace(time_s - start_s, sizes(rows.numbers[layout.sizes[0].column]))
    eyes = [
        replace(without_loss_codes(rows_of(both, mask)), eye=side, notes=())
        for side, mask in masks.items()
        if side != "neither"
    ]
    eye = one_eye(eyes, options.eye)
    own = masks.pop(eye.eye)
    traces = traces_of(layout, rows.only(own), options)
    parts = {"": np.arange(len(own))}
    if layout.record is not None and any(trace.record for trace in traces):
        parts = groups(rows.texts[layout.record])
    if absent := [name for name, part in parts.items() if not own[part].any()]:
        eye = noted(eye, f"Records with only the other eye were left out: {listed(absent)}.")
    for index, trace in enumerate(traces if layout.events and masks else ()):
        part = parts[trace.record]
        of_eyes = [mask[part] for mask in (own, *masks.values())]
        traces[index] = _with_all_events(trace, layout, rows.only(part), time_s[part], of_eyes)
    return [replace(trace, eye=eye.eye, notes=trace.notes + eye.notes) for trace in traces]


def _labelled(layout: Layout, rows: Rows) -> NDArray[np.bool_]:
    return np.asarray(np.any([rows.texts[column] != "" for column in layout.events], axis=0))


def _with_all_events(
    trace: Trace, layout: Layout, rows: Rows, time_s: Floats, of_eyes: list[NDArray[np.bool_]]
) -> Trace:
    """Give a trace the events of every eye's rows, each once. Its own are first in `of_eyes`."""
    own, labelled = of_eyes[0], _labelled(layout, rows)
    step_s = np.nan_to_num(usual_step(time_s[own]))
    sizeless = np.isnan(rows.numbers[layout.sizes[0].column])
    found: dict[str, list[int]] = {}
    for mask in filter(np.any, of_eyes):
        # Where an eye has no rows, a label that is held goes on in the other's.
        part = np.flatnonzero(mask | labelled & (away_s(time_s, time_s[mask]) > 0.75 * step_s))
        part = part[np.argsort(time_s[part], kind="stable")]
        steady = abs(np.diff(time_s[part]) - step_s) < step_s / 2
        said, _, _ = find_events(
            layout.table, rows.only(part), layout.events, layout.trial, sizeless[part], steady
        )
        known_s = {text: time_s[places] for text, places in found.items()}
        for row, text in said:
            if text not in known_s or abs(known_s[text] - time_s[part[row]]).min() > 1.25 * step_s:
                found.setdefault(text, []).append(int(part[row]))
    events = sorted((time_s[row], row, text) for text, places in found.items() for row in places)
    if len(events) == len(trace.messages) and all(own[row] for _, row, _ in events):
        return trace
    at_s = np.round(time_s - trace.origin_s, 6)
    if own.sum() == len(trace.time_s):  # samples with coarse stamps have moved
        at_s[own] = trace.time_s
    return replace(trace, messages=tuple(Message(float(at_s[row]), t) for _, row, t in events))


def plain_table(path: Path, options: ReadOptions) -> Table:
    """Return the table under the row that looks most like its header."""

    def likeness(table: Table) -> tuple[bool, bool, bool, int]:
        keys = table.keys
        time = key(options.time_column or "\0") in keys if options.time_column else False
        size = key(options.pupil_column or "\0") in keys if options.pupil_column else False
        time, size = time or any(map(is_time, keys)), size or any(map(is_size, keys))
        numeric = any(map(is_number, next(table.first_rows(), [])))
        return time and size, size and numeric, numeric, len(keys)

    tables = list(tables_in(path))
    headers = [table for table in tables if not any(map(is_number, table.names))]
    headers = headers or [table for table in tables if likeness(table)[0]]
    if (best := max(headers, key=likeness, default=None)) and any(likeness(best)[:3]):
        return with_units(best)
    if (options.pupil_column or "").isdecimal() and (bare := numeric_table(path)):
        return bare[0]
    raise InputError(
        f"{path} has no header row with columns such as time_s and pupil. Add one, or give the "
        "columns by number, as in --time-column 1 --pupil-column 2."
    )


def with_units(table: Table) -> Table:
    """Take a row of units under the header as part of the names."""
    names = []
    for column, name in enumerate(table.names):
        unit = key(table.unit(column))
        fits = unit in ("deg", "px") or is_time(key(name + unit)) or is_size(key(name + unit))
        names.append(f"{name} ({unit})" if fits and not key(name).endswith(unit) else name)
    return replace(table, names=names)
