"""Tables from Gazepoint, iMotions, MEYE, SMI and Tobii."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.cells import Numbers, time_unit
from appliance.core.errors import InputError
from appliance.core.table import Table, find_table, key, split
from appliance.core.trace import Light, Message, Trace
from appliance.recording.importers.clock import seconds
from appliance.recording.importers.columns import Size, is_size
from appliance.recording.importers.flags import event_columns
from appliance.recording.importers.layout import find_layout, groups, times_of, traces_of
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.plain import with_units

_TOBII_TIMES = (
    *(f"recordingtimestamp{unit}" for unit in ("", "ms", "us")),
    *("systemtimestamp", "devicetimestamp", "eyetrackertimestamp"),
)
_GAZEPOINT_SIZES = {
    "lpmm": ("left", "mm"),
    "rpmm": ("right", "mm"),
    "lpd": ("left", "px"),
    "rpd": ("right", "px"),
}
_IMOTIONS_UNITS = {"millimeter": "mm", "mm": "mm", "pixel": "px", "pixels": "px", "px": "px"}


def is_gazepoint(keys: list[str]) -> bool:
    return any(
        {size, valid} <= {*keys}
        for size, valid in (("lpmm", "lpmmv"), ("lpd", "lpv"), ("rpmm", "rpmmv"), ("rpd", "rpv"))
    )


def is_imotions(keys: list[str]) -> bool:
    return "timestamp" in keys and bool({"etpupilleft", "etpupilright"} & {*keys})


def is_meye(keys: list[str]) -> bool:
    return {"pupilarea", "blink"} <= {*keys} and ("timecode" in keys or "pupilx" in keys)


def is_smi(keys: list[str]) -> bool:
    return keys[:3] == ["time", "type", "trial"]


def is_tobii(keys: list[str]) -> bool:
    older = {"leftvalidity", "rightvalidity", "validityleft", "validityright"} & {*keys}
    return bool({*_TOBII_TIMES} & {*keys} or (older and "timestamp" in keys))


def read_gazepoint(path: Path, options: ReadOptions) -> list[Trace]:
    """Read Gazepoint Analysis's `all_gaze.csv`, or a log of the Open Gaze API's records."""
    table = find_table(path, is_gazepoint, "Gazepoint samples")
    keys = table.keys
    if "fpogid" in keys and "fixations" in path.name.lower():
        raise InputError(f"{path} has a row for each fixation. Give the all_gaze file beside it.")
    known = [
        Size(keys.index(name), eye, "diameter", unit)
        for name, (eye, unit) in _GAZEPOINT_SIZES.items()
        if name in keys
    ]
    # The time's name holds the date, as in TIME(2024/03/01 10:00:00.000).
    times = [name for name in keys if name.rstrip("0123456789") == "time"]
    layout = find_layout(table, options, *times, known=known)
    events = event_columns(table, options, "user", "userdata")
    # The time starts again with each picture or film that was shown.
    layout = replace(layout, events=events, record=table.find("medianame", "mediaid"), tracker=True)
    return traces_of(layout, layout.read(), replace(options, time_unit=options.time_unit or "s"))


def read_imotions(path: Path, options: ReadOptions) -> list[Trace]:
    """Read an export of sensor data, in which other sensors and events have rows of their own."""
    table = find_table(path, is_imotions, "iMotions samples (Timestamp, ET_PupilLeft)")
    keys, above = table.keys, [split(line, table.delimiter) for line in table.head[: table.skip]]
    about = {key(row[0]): row + [""] * len(keys) for row in above if row and row[0][:1] == "#"}
    known = []
    for eye in ("left", "right"):
        if (column := table.find(f"etpupil{eye}")) is not None:
            unit = _IMOTIONS_UNITS.get(key(about.get("unit", [""] * len(keys))[column]), "unknown")
            known.append(Size(column, eye, "diameter" if unit == "mm" else "unknown", unit))
    layout = replace(find_layout(table, options, "timestamp", known=known), tracker=True)
    own = [column for column, name in enumerate(keys) if name.startswith("et")]
    own += [*layout.events, *(size.column for size in layout.sizes)]
    rows = layout.read(keep=lambda cells, _: any(cells[column].strip() for column in own))
    if layout.time is not None and not time_unit(table.names[layout.time]):
        options = replace(options, time_unit=options.time_unit or "ms")
    subject = about.get("respondentname", ["", ""])[1]
    return [replace(trace, subject=subject) for trace in traces_of(layout, rows, options)]


def read_meye(path: Path, options: ReadOptions) -> list[Trace]:
    """Read the CSV of MEYE's script, which counts frames, or of its web page."""
    table = find_table(path, is_meye, "MEYE")
    if table.keys[-1] == "trigger2":  # the page can write more triggers than its header names
        more = range(3, 3 + len(next(table.first_rows(), [])) - len(table.names))
        table = replace(table, names=[*table.names, *(f"trigger{number}" for number in more)])
    layout = find_layout(table, options, "timecode")
    layout = replace(layout, tracker=True, repeats_are_usual=True)  # it can see a frame twice
    rows = layout.read(eye := table.find("eye"))
    if eye is not None:
        rows.numbers[layout.sizes[0].column][rows.numbers[eye] < 0.5] = 0
    if layout.time is not None and table.keys[layout.time] == "timecode":
        options = replace(options, time_unit="s")
    return [replace(one, unit="px", gaze_unit="px") for one in traces_of(layout, rows, options)]


def read_smi(path: Path, options: ReadOptions) -> list[Trace]:
    """Read the samples that BeGaze or the IDF Converter exports."""
    table = find_table(path, is_smi, "SMI samples (Time, Type, Trial)")
    said: list[tuple[float, str]] = []

    def keep(cells: list[str], line: int) -> bool:
        if cells[1].strip().upper() == "MSG":
            text = " ".join(cells[3:]).strip().removeprefix("# Message:").strip()
            said.append((float(Numbers(path).convert(cells[:1], [line])[0]), text))
        return cells[1].strip().upper() == "SMP"

    in_mm = any(is_size(name) and name.endswith("mm") for name in table.keys)
    options = replace(options, time_unit=options.time_unit or "us")
    layout = find_layout(
        table, replace(options, unit=options.unit or ("mm" if in_mm else None)), "time"
    )
    # Its validity columns do not hold Tobii's codes, and a lost size is 0 anyway.
    layout = replace(layout, validity=[[] for _ in layout.sizes], record=None, trial=None)
    layout = replace(layout, tracker=True, from_first=True)
    (trace,) = traces_of(layout, layout.read(keep=keep), options)
    if layout.time is None:  # the messages are on the clock that was set aside
        return [trace]
    times_s = seconds(np.array([time for time, _ in said]), options.time_unit or "us")
    own = map(Message, np.round(times_s - trace.origin_s, 6).tolist(), (text for _, text in said))
    return [replace(trace, messages=tuple(sorted((*own, *trace.messages), key=lambda m: m.time_s)))]


def read_tobii(path: Path, options: ReadOptions) -> list[Trace]:
    """Read an export of Pro Lab or Studio, or samples saved from Tobii's SDK or by PyGaze."""
    table = with_units(find_table(path, is_tobii, "Tobii samples"))
    layout = find_layout(table, options, *_TOBII_TIMES)
    if layout.time is None and not options.no_clock:
        raise InputError(f"{path} has no timestamp. Export it again with Recording timestamp.")
    sensor = table.find("sensor")
    points = [_gaze_point(table, size.eye) for size in layout.sizes]
    paired = not options.x_column and None not in points
    if paired:  # "(x, y)" in one cell becomes two cells after the last
        starts = range(len(table.names), len(table.names) + 2 * len(points), 2)
        layout = replace(layout, gaze=[(start, start + 1) for start in starts])

    def keep(cells: list[str], line: int) -> bool:
        for point in points if paired else ():
            cells += [*cells[point or 0].strip("()[] ").split(","), ""][:2]
        source = "" if sensor is None else key(cells[sensor])
        if sensor is None or source == "eyetracker":
            return True
        return any(cells[column].strip() for column in layout.events)

    in_mm = [replace(size, unit="mm", measure="diameter") for size in layout.sizes]
    layout = replace(
        layout,
        sizes=layout.sizes if options.pupil_column else in_mm,
        record=table.find("recordingname", "participantname"),
        tracker=True,
        from_first=True,
        time_units=("s", "ms", "us"),
    )
    on, off = table.find("ontime"), table.find("offtime")
    rows = layout.read(on, off, keep=keep)
    traces = traces_of(layout, rows, options)
    if on is None or off is None or layout.time is None:
        return traces
    unit = times_of(layout, rows, options)[1]
    parts: list[Any] = [slice(None)]
    if layout.record is not None:
        parts = list(groups(rows.texts[layout.record]).values())
    for index, part in enumerate(parts):
        on_s, off_s = (
            seconds(rows.numbers[c][part], unit) - traces[index].origin_s for c in (on, off)
        )
        flashes = dict.fromkeys(
            (round(a, 6), round(b - a, 6))
            for a, b in zip(on_s.tolist(), off_s.tolist(), strict=True)
            if b > a
        )
        traces[index] = replace(traces[index], lights=tuple(Light(*flash) for flash in flashes))
    return traces


def _gaze_point(table: Table, eye: str) -> int | None:
    return table.find(f"{eye}gazepoint2d", f"{eye}gazepointondisplayarea")
