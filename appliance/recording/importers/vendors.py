"""Tables from MEYE, SMI and Tobii."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from appliance.core.cells import Numbers
from appliance.core.errors import InputError
from appliance.core.table import Table, find_table
from appliance.core.trace import Light, Message, Trace, rows_of
from appliance.recording.importers import layout as layouts
from appliance.recording.importers.columns import is_size
from appliance.recording.importers.layout import eyes_of, find_layout
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import in_order, one_eye, seconds

_TOBII_TIMES = (
    *(f"recordingtimestamp{unit}" for unit in ("", "ms", "us")),
    *("systemtimestamp", "devicetimestamp", "eyetrackertimestamp"),
)
_TOBII_WORST_VALID = 1  # of the older trackers' codes, 0 (certain) to 4 (not found)


def is_meye(keys: list[str]) -> bool:
    return {"pupilarea", "blink"} <= {*keys} and ("timecode" in keys or "pupilx" in keys)


def is_smi(keys: list[str]) -> bool:
    return keys[:3] == ["time", "type", "trial"]


def is_tobii(keys: list[str]) -> bool:
    older = {"leftvalidity", "rightvalidity", "validityleft", "validityright"} & {*keys}
    return bool({*_TOBII_TIMES} & {*keys} or (older and "timestamp" in keys))


def read_meye(path: Path, options: ReadOptions) -> list[Trace]:
    """Read the CSV of MEYE's script, which counts frames, or of its web page."""
    table = find_table(path, is_meye, "MEYE")
    layout = find_layout(table, options, "timecode")
    eye, blink = table.find("eye"), table.find("blink")
    rows = layout.read(eye, blink)
    if layout.time is not None and table.keys[layout.time] == "timecode":
        time_s = layouts.complete(layout, rows, layout.time)
    else:
        time_s = layouts.times_of(layout, rows, options)
    (trace,) = eyes_of(layout, rows, time_s)
    if blink is not None:
        trace.pupil[rows.numbers[blink] > 0.5] = np.nan
    if eye is not None:
        trace.pupil[rows.numbers[eye] < 0.5] = np.nan
    trace = replace(_no_gaze_when_lost(trace), unit="px", gaze_unit="px")
    return [in_order(trace, path, repeats_are_usual=True)]  # the page can see a frame twice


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
    layout = find_layout(table, replace(options, unit=options.unit or ("mm" if in_mm else None)))
    rows = layout.read(keep=keep)
    times, unit = layouts.complete(layout, rows, layout.time or 0), options.time_unit or "us"
    trace = one_eye(eyes_of(layout, rows, seconds(times, unit, times[0])), options.eye)
    return [in_order(_on_clock(_no_gaze_when_lost(trace), times[0], unit, said), path)]


def read_tobii(path: Path, options: ReadOptions) -> list[Trace]:
    """Read an export of Pro Lab or Studio, or samples saved from Tobii's SDK."""
    table = find_table(path, is_tobii, "Tobii samples")
    layout = find_layout(table, options, *_TOBII_TIMES)
    if (time := layout.time) is None:
        raise InputError(f"{path} has no timestamp. Export it again with Recording timestamp.")
    sensor, event = table.find("sensor"), table.find("event", "studioevent")
    record, value = table.find("recordingname"), table.find("eventvalue", "studioeventdata")
    validity = [_validity(table, size.eye) for size in layout.sizes]
    points = [_gaze_point(table, size.eye) for size in layout.sizes]
    paired = not options.x_column and None not in points
    if paired:  # "(x, y)" in one cell becomes two cells after the last
        starts = range(len(table.names), len(table.names) + 2 * len(points), 2)
        layout = replace(layout, gaze=[(start, start + 1) for start in starts])
    said: dict[str, list[tuple[float, str]]] = {}

    def keep(cells: list[str], line: int) -> bool:
        if event is not None and cells[event].strip():
            text = f"{cells[event]} {'' if value is None else cells[value]}".strip()
            at = float(Numbers(path).convert([cells[time]], [line])[0])
            said.setdefault("" if record is None else cells[record].strip(), []).append((at, text))
            if not any(cells[size.column].strip() for size in layout.sizes):
                return False
        for point in points if paired else ():
            cells += [*cells[point or 0].strip("()[] ").split(","), ""][:2]
        return sensor is None or cells[sensor].strip().lower() == "eye tracker"

    in_mm = [replace(size, unit="mm", measure="diameter") for size in layout.sizes]
    layout = replace(layout, record=record, sizes=layout.sizes if options.pupil_column else in_mm)
    on, off = table.find("ontime"), table.find("offtime")
    rows = layout.read(*validity, on, off, keep=keep)
    times = layouts.complete(layout, rows, time)
    unit = layouts.time_unit(layout, times, options, "s", "ms", "us")
    eyes = eyes_of(layout, rows, times)
    for eye, column in zip(eyes, validity, strict=True):
        if column is not None:
            eye.pupil[rows.numbers[column] > _TOBII_WORST_VALID] = np.nan
    parts = {"": np.arange(len(times))} if record is None else layouts.groups(rows.texts[record])
    traces = []
    for name, part in parts.items():
        origin = float(times[part[0]])
        trace = _no_gaze_when_lost(one_eye([rows_of(eye, part) for eye in eyes], options.eye))
        trace = replace(trace, time_s=seconds(trace.time_s, unit, origin), record=name)
        if on is not None and off is not None:
            flashes = zip(
                *(seconds(rows.numbers[c][part], unit, origin) for c in (on, off)), strict=True
            )
            lights = (Light(float(a), round(float(b - a), 6)) for a, b in flashes if b > a)
            trace = replace(trace, lights=tuple(lights))
        traces.append(in_order(_on_clock(trace, origin, unit, said.get(name, [])), path))
    return traces


def _validity(table: Table, eye: str) -> int | None:
    return table.find(f"{eye}validity", f"validity{eye}")


def _gaze_point(table: Table, eye: str) -> int | None:
    return table.find(f"{eye}gazepoint2d", f"{eye}gazepointondisplayarea")


def _no_gaze_when_lost(trace: Trace) -> Trace:
    """These programs write 0 or -1 for a position that they do not know."""
    if trace.x is None or trace.y is None:
        return trace
    x, y = (np.where(np.isnan(trace.pupil), np.nan, values) for values in (trace.x, trace.y))
    return replace(trace, x=x, y=y)


def _on_clock(trace: Trace, origin: float, unit: str, said: list[tuple[float, str]]) -> Trace:
    times_s = seconds(np.array([time for time, _ in said]), unit, origin).tolist()
    messages = tuple(map(Message, times_s, (text for _, text in said)))
    return replace(trace, origin_s=float(seconds(np.array([origin]), unit)[0]), messages=messages)
