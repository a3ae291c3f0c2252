"""Reads a pupil trace from a file of any known format. `docs/reference/traces.md` lists them."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from appliance.core.errors import InputError, listed
from appliance.core.textfile import check_length
from appliance.core.trace import Light, Message, Trace, noted, usual_step
from appliance.core.workbook import is_workbook
from appliance.recording.importers import (
    asc,
    bids,
    deeplabcut,
    edf,
    hdf5,
    matlab,
    numpy_files,
    nwb,
    own,
    plain,
    plr3000,
    pupil_player,
    sleap,
    trackers,
    xdf,
)
from appliance.recording.importers.clock import note_unused_fps
from appliance.recording.importers.options import LIMIT_LINES, LIMIT_MB, ReadOptions
from appliance.recording.importers.recognise import file_of, format_of
from appliance.recording.importers.samples import (
    note_unlikely_sizes,
    without_fillers,
    without_loss_codes,
)

__all__ = ["Light", "Message", "ReadOptions", "Trace", "read_trace", "read_traces"]

_log = logging.getLogger(__name__)
_READERS: dict[str, Callable[[Path, ReadOptions], list[Trace]]] = {
    "asc": asc.read,
    "bids": bids.read,
    "csv": plain.read,
    "deeplabcut": deeplabcut.read,
    "edf": edf.read,
    "gazepoint": trackers.read_gazepoint,
    "imotions": trackers.read_imotions,
    "matlab": matlab.read,
    "meye": trackers.read_meye,
    "numpy": numpy_files.read,
    "nwb": nwb.read,
    "plr3000": plr3000.read,
    "pupil-player": pupil_player.read,
    "pupilbox": own.read,
    "sleap": sleap.read,
    "smi": trackers.read_smi,
    "tobii": trackers.read_tobii,
    "xdf": xdf.read,
}
_BINARY = ("edf", "matlab", "numpy", "nwb", "xdf")
_WITH_EVENT_COLUMNS = (
    *("csv", "gazepoint", "imotions", "matlab", "meye", "numpy", "pupilbox", "smi", "tobii", "xdf"),
)
_OWN_CLOCK = ("asc", "bids", "edf", "nwb", "plr3000", "pupil-player")
_FIXED_COLUMNS = ("asc", "edf", "plr3000", "pupil-player")
_IN_IMAGE = ("meye", "pupil-player")
_SLOWEST_S = 1.0


def read_trace(path: str | Path, options: ReadOptions | None = None) -> Trace:
    """Return the trace in a file or a recording's folder."""
    traces = read_traces(path, options)
    if len(traces) > 1:
        names = listed(trace.record for trace in traces)
        raise InputError(f"{path} holds {len(traces)} records: {names}. Choose one with --record.")
    return traces[0]


def read_traces(path: str | Path, options: ReadOptions | None = None) -> list[Trace]:
    """Return every record in a file. What was chosen or dropped is logged, and kept as `notes`."""
    options, path = options or ReadOptions(), file_of(Path(path))
    kind = options.format or format_of(path)
    if kind in _FIXED_COLUMNS and any(options.columns().values()):
        raise InputError(f"{path} is read as {kind}, whose columns are fixed. Name none of them.")
    if options.event_column and kind not in _WITH_EVENT_COLUMNS:
        raise InputError(f"{path} is read as {kind}, which has no column of events to name.")
    if kind not in _BINARY and not (hdf5.is_hdf5(path) or is_workbook(path)):
        check_length(path, LIMIT_MB, LIMIT_LINES)
    traces = _READERS[kind](path, options)
    if options.record is not None:
        names = listed(trace.record for trace in traces if trace.record)
        traces = [trace for trace in traces if trace.record.lower() == options.record.lower()]
        if not traces:
            fix = f"Choose from {names}." if names else "Leave out --record."
            raise InputError(f"{path} has no record {options.record!r}. {fix}")
    traces = [_finished(trace, path, kind, options) for trace in traces]
    if not any(np.isfinite(trace.pupil).any() for trace in traces):
        raise InputError(f"{path} holds no valid sample: the pupil is lost in every row.")
    for note in dict.fromkeys(note for trace in traces for note in trace.notes):
        _log.warning("%s: %s", path, note)
    return traces


def _finished(trace: Trace, path: Path, kind: str, options: ReadOptions) -> Trace:
    """Fill in what the file does not say. An option never overrules what it does say."""

    def settled(name: str) -> str:
        known: str = getattr(trace, name)
        given: str | None = getattr(options, name)
        if given and known not in ("unknown", given):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(
                f"{path} gives its {name.replace('_', ' ')} as {known}, not {given}. "
                f"Leave out {flag}, or give another file."
            )
        return given or known

    if kind in _OWN_CLOCK and options.no_clock and options.fps:
        time_s = np.round(np.arange(len(trace.time_s)) / options.fps, 6)
        if trace.messages or trace.lights:
            trace = noted(
                trace, "Its events are on the clock that was set aside, and were left out."
            )
        trace = replace(trace, time_s=time_s, messages=(), lights=(), origin_s=0.0)
    elif kind in _OWN_CLOCK:
        trace = note_unused_fps(trace, options)
    if kind in ("bids", "nwb"):  # tables are done before an eye is chosen, and EyeLink has no codes
        trace = without_loss_codes(trace)
    if kind != "pupilbox":  # a replay must see what the detector saw
        trace = note_unlikely_sizes(without_fillers(trace))
    if len(trace.time_s) > 2 and (step_s := usual_step(trace.time_s)) > _SLOWEST_S:
        trace = noted(trace, f"Its samples are {step_s:.3g} s apart. Check the unit of its times.")
    return replace(
        trace,
        in_image=trace.in_image or kind in _IN_IMAGE,
        unit=settled("unit"),
        measure=settled("measure"),
        eye=settled("eye"),
        gaze_unit=settled("gaze_unit"),
        format=kind,
    )
