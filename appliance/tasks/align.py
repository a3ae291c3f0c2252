"""Aligns a recording with a file of edges, and writes the result beside it, never into it."""

from __future__ import annotations

import csv
import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.align import Alignment, NoMatchError, align
from appliance.analysis.pulse_match import Indices
from appliance.core.cells import Numbers
from appliance.core.columns import Columns
from appliance.core.errors import InputError
from appliance.core.own_tables import TEXT_COLUMNS, own_table, read_events, read_own
from appliance.core.table import Table
from appliance.core.trace import Floats, Trace, usual_step
from appliance.recording.aligned import ALIGNMENT
from appliance.recording.edge_file import Edges
from appliance.recording.format import ALIGNED_TIME, EVENTS, HEADER, SAMPLES
from appliance.recording.origin import copy_side_files
from appliance.recording.reader import counted, read_header, shortfalls
from appliance.recording.trace import ReadOptions, read_trace

EDGES, FRAME_EDGES, AT = "edges.csv", "frame_edges.csv", "at.csv"

_SAME_TIME_S = 1e-5
_BRIDGED_S = 0.1  # a size is interpolated across a few dropped frames, but across no loss


@dataclass(frozen=True)
class _Pulses:
    time_s: Floats
    frame: Floats
    capture_time_s: Floats


def check_out(out: Path) -> None:
    """Raise InputError if the result would overwrite anything."""
    names = (ALIGNMENT, EDGES, FRAME_EDGES, AT, HEADER, SAMPLES, EVENTS)
    if out.is_file() or any(os.path.lexists(out / name) for name in names):
        raise InputError(f"{out} holds files that would be overwritten. Give --out a new folder.")


def align_recording(
    folder: Path, edges: Edges, frame_edges: Edges | None, out: Path, at: Edges | None = None
) -> dict[str, Any]:
    """Write a copy of the recording with the other system's time, and return a summary."""
    header = read_header(folder)
    samples, events = (
        own_table(folder / name, ["time_s"], counted(header, name)) for name in (SAMPLES, EVENTS)
    )
    log = read_events(folder / EVENTS, counted(header, EVENTS))
    logged = _logged_pulses(log)
    if frame_edges is not None and "frame" not in logged:
        raise InputError(f"{folder} has no pulses of frames. Leave out --frame-edges.")
    kind, found = _align(logged, edges, folder)

    rows_s = np.sort(read_own(folder / SAMPLES, ["time_s"], (), counted(header, SAMPLES))["time_s"])
    places = found.pulse_of_each(edges.time_s, logged[kind].time_s)
    summary: dict[str, Any] = {
        "recording": str(folder),
        "pulse_kind": kind,
        "pulses": len(logged[kind].time_s),
        "edges": len(places),
        "matched": int((places >= 0).sum()),
        "offset_s": round(float(found.curve(np.zeros(1))[0]), 6),
        "drift_ppm": round(1e6 * found.drift, 3),
        "residual_rms_ms": round(1000 * math.sqrt(np.mean(found.misses_s**2)), 4),
        "uncertainty_ms": round(1000 * found.uncertainty_s, 4),
        "longest_gap_s": round(float(np.diff(found.paired_s).max()), 3),
        "unmapped_samples": int(np.isnan(found.to_other_s(rows_s)).sum()),
        "notes": [*found.notes, *shortfalls(header, {SAMPLES: len(rows_s), EVENTS: len(log)})],
    }
    tables = {
        SAMPLES: _with_aligned(samples, found),
        EVENTS: _with_aligned(events, found),
    }
    lists = [(EDGES, edges, kind), *([(FRAME_EDGES, frame_edges, "frame")] if frame_edges else [])]
    for name, listed, of in lists:
        places = found.pulse_of_each(listed.time_s, logged[of].time_s)
        status = _status(places, logged[of], rows_s if of == "frame" else None)
        if of == "frame":
            if (places >= 0).sum() < 0.5 * min(len(places), len(logged[of].time_s)):
                raise InputError(
                    "The frames' edges do not match their pulses. Check that both files of edges "
                    "are on one clock and in one unit."
                )
            summary["edges_without_frame"] = (np.flatnonzero(status != "matched") + 1).tolist()
        tables[name] = _edge_rows(
            listed, found, status, np.append(logged[of].frame, np.nan)[places]
        )
    ends_s = np.unique(np.r_[found.first_s, found.curve.knots_s, found.last_s])
    knots = np.c_[ends_s, found.curve(ends_s)].round(6).tolist()
    if at is not None:
        sizes = _sizes_at(read_trace(folder, ReadOptions(time_column="time_s")), at, found)
        tables[AT] = _at_rows(at, sizes)
        summary |= {"at": len(at.time_s), "at_valid": int(np.isfinite(sizes["pupil"]).sum())}
    about = {**summary, "map": knots}
    texts = {ALIGNMENT: about, HEADER: {**header, "alignment": about}}
    _write(out, tables, texts)
    copy_side_files(folder, out)
    return summary


def _logged_pulses(events: Columns) -> dict[str, _Pulses]:
    """Return the pulses that fired, by kind. The board's own stamps come before the host's."""
    names = ("time_s", "accepted", "frame", "capture_time_s", "kind", "output")
    if not all(name in events for name in names):
        raise InputError(f"{events.path} lacks some of its columns. Restore it from a copy.")
    time_s, accepted, frame, capture_s, kinds, outputs = (events[name] for name in names)
    logged = {}
    for kind in ("sync", "frame"):
        if not len(asked := np.flatnonzero(kinds == kind)):
            continue
        stamped = np.flatnonzero((kinds == "pulse") & (outputs == outputs[asked[0]]))
        own = stamped if len(stamped) else asked
        own = own[(accepted[own] == 1) & np.isfinite(time_s[own])]
        own = own[np.argsort(time_s[own])]
        # A stamp that does not name its frame belongs to the last one asked for.
        cause = asked[np.maximum(0, np.searchsorted(asked, own, "right") - 1)]
        cause = np.where(np.isnan(frame[own]), cause, own)
        if len(own):
            logged[kind] = _Pulses(time_s[own], frame[cause], capture_s[cause])
    return logged


def _align(logged: dict[str, _Pulses], edges: Edges, folder: Path) -> tuple[str, Alignment]:
    failures = []
    for kind, pulses in logged.items():
        try:
            return kind, align(pulses.time_s, edges.time_s)
        except NoMatchError as error:
            failures.append(error)
    if failures:
        raise failures[0]
    raise InputError(f"{folder} holds no sync pulses. To record them, set sync in the rig file.")


def _status(places: Indices, pulses: _Pulses, rows_s: Floats | None) -> NDArray[np.str_]:
    if rows_s is None:
        return np.where(places >= 0, "matched", "extra")
    capture_s = pulses.capture_time_s[places]
    saved = np.searchsorted(rows_s, capture_s + _SAME_TIME_S) > np.searchsorted(
        rows_s, capture_s - _SAME_TIME_S
    )
    return np.where((places >= 0) & saved, "matched", "no frame")


def _cell(value: float, places: int = 6) -> str:
    return "" if math.isnan(value) else f"{value:.{places}f}"


def _edge_rows(
    edges: Edges, found: Alignment, status: NDArray[np.str_], frames: Floats
) -> Iterator[list[Any]]:
    yield ["edge", "line", ALIGNED_TIME, "time_s", "status", "frame"]
    rows = zip(edges.lines, edges.time_s, found.to_own_s(edges.time_s), status, frames, strict=True)
    for number, (line, other_s, own_s, word, frame) in enumerate(rows, 1):
        yield [number, line, _cell(other_s), _cell(own_s), word, _cell(frame, 0)]


def _with_aligned(table: Table, found: Alignment) -> Iterator[list[Any]]:
    """Copy a table, in our own dialect whatever a spreadsheet made of it."""
    kept = [place for place, name in enumerate(table.names) if name != ALIGNED_TIME]
    numeric = [place for place in kept if table.names[place] not in TEXT_COLUMNS]
    time = table.names.index("time_s")
    yield [ALIGNED_TIME, *(table.names[place] for place in kept)]
    rows, numbers = table.rows(), Numbers(table.path)
    while batch := list(islice(rows, 5000)):
        time_s = numbers.convert([cells[time] for _, cells in batch], [line for line, _ in batch])
        for other_s, (_, cells) in zip(found.to_other_s(time_s).tolist(), batch, strict=True):
            cells += [""] * (len(table.names) - len(cells))
            for place in numeric if table.delimiter != "," else ():
                cells[place] = cells[place].replace(",", ".")
            yield [_cell(other_s), *(cells[place] for place in kept)]


def _sizes_at(trace: Trace, at: Edges, found: Alignment) -> dict[str, Floats]:
    """Interpolate between the two samples around each time, if both are valid and near."""
    own_s, time_s = found.to_own_s(at.time_s).round(6), trace.time_s
    if np.isnan(own_s).all():
        ends_s = found.curve(np.array([found.first_s, found.last_s]))
        raise InputError(
            f"None of the times of --at lies in the recording, which runs from {ends_s[0]:.1f} to "
            f"{ends_s[1]:.1f} s on the other clock. Check that they are on the edges' clock."
        )
    after = np.searchsorted(time_s, own_s).clip(1, len(time_s) - 1)
    near = time_s[after] - time_s[after - 1] <= max(_BRIDGED_S, 1.5 * usual_step(time_s))
    places = np.where(near | np.isin(own_s, time_s), own_s, np.nan)
    x, y = ("center_x_px", "center_y_px") if trace.in_image else ("gaze_x", "gaze_y")
    signals = {"pupil": trace.pupil, x: trace.x, y: trace.y, "speed": trace.speed}
    return {"time_s": own_s} | {
        name: np.interp(places, time_s, values, np.nan, np.nan)
        for name, values in signals.items()
        if values is not None
    }


def _at_rows(at: Edges, columns: dict[str, Floats]) -> Iterator[list[Any]]:
    yield ["line", ALIGNED_TIME, *columns]
    for line, *values in zip(at.lines, at.time_s, *columns.values(), strict=True):
        yield [line, *map(_cell, values)]


def _write(out: Path, tables: dict[str, Iterator[list[Any]]], texts: dict[str, Any]) -> None:
    """Write everything or nothing, so that a second try finds the folder free."""
    made = []
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name, rows in tables.items():
            with (out / name).open("x", encoding="utf-8", newline="") as file:
                made.append(out / name)
                csv.writer(file, lineterminator="\n").writerows(rows)
        for name, facts in texts.items():
            made.append(out / name)
            made[-1].write_text(json.dumps(facts, indent=2) + "\n", encoding="utf-8")
    except BaseException:
        for path in made:
            path.unlink(missing_ok=True)
        raise
