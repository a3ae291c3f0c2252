"""Opens traces and recordings for analysis, each with its onsets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from appliance.analysis.running import with_running
from appliance.analysis.sources import Source
from appliance.core.errors import InputError
from appliance.recording import onsets as logs
from appliance.recording.format import HEADER, SAMPLES
from appliance.recording.reader import read_series
from appliance.recording.trace import ReadOptions, read_trace

DEFAULT_KINDS = ("phase", "marker", "light", "running")


def read_source(
    path: str | Path,
    onsets: str | Path | None = None,
    around: Sequence[str] = (),
    reading: ReadOptions | None = None,
    running_speed: float | None = None,
) -> Source:
    """Read a trace with a table of `onsets`, or else with its own events.

    `around` picks events by kind or text, and rows of a table by condition. By default the first
    of phase, marker, light and running that there is.
    """
    path, events, subject = Path(path), None, None
    trace = read_trace(path, reading)
    folder = path.parent if path.name == SAMPLES else path
    if (folder / HEADER).is_file():
        recording = read_series(folder)
        events, details = recording.events, recording.header.get("subject")
        subject = details.get("id") if isinstance(details, dict) else None
    source = Source(trace, name=str(path), subject=subject and str(subject))
    if onsets is not None:
        table = logs.read_onsets(onsets)
        if around:
            table = logs.choose(table.assign(kind="", condition=table.get("condition", "")), around)
        if table.empty:
            raise InputError(f"{onsets} has no condition {' or '.join(around)}. Check --around.")
        return replace(source, onsets=table)
    logged = with_running(logs.logged_events(trace, events), trace, running_speed)
    for wanted in [around] if around else [[kind] for kind in DEFAULT_KINDS]:
        if len(chosen := logs.choose(logged, wanted)):
            return replace(source, onsets=chosen)
    what = " or ".join(around) or "trigger that fired, marker, light or running"
    raise InputError(
        f"{path} has no {what}. Its events are: {logs.on_offer(logged)}. Give a table with "
        "--onsets, choose with --around, or find phase events with pupilbox replay."
    )
