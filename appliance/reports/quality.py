"""The report's part on whether a recording was good."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis import quality as limits
from appliance.analysis.cleaning import Floats
from appliance.core.events import TRIGGER_KINDS
from appliance.recording.format import Recording
from appliance.reports import wording
from appliance.reports.document import Report, new_figure

_POINTS = 1500  # a figure is no wider, and a day's samples would make it huge
_MOST_MARKS = 400


def quality_facts(figures: Mapping[str, Any]) -> dict[str, str]:
    """Return the figures in words, for the page and for the terminal."""

    def counted(counts: Mapping[str, int]) -> str:
        return ", ".join(f"{count} {name}" for name, count in counts.items()) or "none"

    facts = {
        "Length": f"{figures['duration_s']:.1f} s at {figures['rate_hz']:.4g} Hz",
        "Frames lost": f"{figures['lost_frames']} ({figures['lost_percent']:.2f} %)",
        "Valid": f"{figures['valid_percent']:.1f} % of {figures['samples']} samples",
    }
    if (blinks := figures["blinks"]) is not None:
        facts["Blinks"] = f"{blinks} ({60 * blinks / figures['duration_s']:.1f} a minute)"
    if figures["fired"] or figures["refused"]:
        facts["Would fire" if figures["replay"] else "Fired"] = counted(figures["fired"])
        facts["Refused"] = counted(figures["refused"])
    if figures["delay_ms"]:
        facts["Delay"] = (
            "{median:.1f} ms from capture to trigger (median), {p99:.1f} ms at the 99th "
            "percentile, {max:.1f} ms at most"
        ).format(**figures["delay_ms"])
    if figures["lights"]:
        seen = figures["lights"] - figures["untimed_lights"]
        facts["Lights"] = f"{figures['lights']}, of which {seen} had their onset measured"
    return facts | {"Faults": str(figures["faults"] or "none")}


def add_quality(report: Report, recording: Recording, figures: Mapping[str, Any]) -> None:
    """Add the verdict, the figures, the whole trace and any faults."""
    header, events = recording.header, recording.events
    report.heading("Was this recording good?")
    for concern in figures["concerns"]:
        report.warning(concern)
    if not figures["concerns"]:
        report.paragraph(
            f"Yes. It ended cleanly with no fault, at most {limits.MOST_LOST_PERCENT} % of the "
            f"frames were lost, and the pupil was seen in at least {limits.LEAST_VALID_PERCENT} % "
            "of the samples."
        )
    origin = {
        "Made by": f"pupilbox {header.get('command', '')}, from {header.get('source', 'unknown')}",
        "Started": str(header.get("start_time", "unknown")),
    }
    if isinstance(subject := header.get("subject"), dict):
        origin["Subject"] = ", ".join(f"{key} {value}" for key, value in subject.items() if value)
    for kind in ("faults", "warnings"):
        if active := (header.get("at_start") or {}).get(kind):
            texts = active.values() if isinstance(active, dict) else active
            origin[f"{kind.capitalize()} at the start"] = " ".join(map(str, texts))
    report.facts(origin | quality_facts(figures))
    numbers = {name: value for name, value in figures.items() if name != "concerns"}
    report.data("quality", wording.settings_table(numbers).rename(columns={"setting": "figure"}))
    if recording.samples.pupil.notna().any():
        fired = events[events.kind.isin(TRIGGER_KINDS) & (events.accepted == 1)]
        shown = fired if len(fired) <= _MOST_MARKS else fired[:0]
        caption = "The pupil as recorded" + (", with each trigger." if len(shown) else ".")
        report.figure("trace", _trace(recording, shown), caption)
    cut_short = (events.kind == "protocol") & events.reason.isin(["aborted", "failed"])
    trouble = events[events.kind.isin(["fault", "recovered", "warning"]) | cut_short]
    if len(trouble):
        report.table("faults", trouble[["time_s", "kind", "reason", "detail"]], "From the log.")


def _trace(recording: Recording, fired: pd.DataFrame) -> Any:
    unit, measure = (recording.header.get(f"pupil_{k}", "unknown") for k in ("unit", "measure"))
    time_s, pupil = (recording.samples[name].to_numpy(float) for name in ("time_s", "pupil"))
    figure, ((axes,),) = new_figure(height_in=2.8)
    axes.plot(*_outline(time_s, pupil), color="#1b2028", linewidth=0.6)
    seen, colours = np.isfinite(pupil), wording.colours(sorted(fired.kind))
    for kind, rows in fired.groupby("kind"):
        sizes = np.interp(rows.time_s, time_s[seen], pupil[seen])
        axes.plot(rows.time_s, sizes, "o", color=colours[kind], markersize=4, label=kind)
    axes.set_xlabel("Time (s)")
    axes.set_ylabel(f"{wording.size_name(measure)} ({wording.unit_name(unit, measure)})")
    axes.margins(x=0)
    if len(fired):
        figure.legend(loc="outside upper center", ncols=6, frameon=False)
    return figure


def _outline(time_s: Floats, pupil: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest size of each short stretch, broken where none came."""
    steps_s = np.diff(time_s)
    gaps = np.flatnonzero(steps_s > max(5 * np.median(steps_s), np.ptp(time_s) / _POINTS)) + 1
    starts = np.union1d(np.arange(0, len(pupil), -(-len(pupil) // _POINTS)), gaps)
    ends = np.column_stack([np.fmin.reduceat(pupil, starts), np.fmax.reduceat(pupil, starts)])
    breaks = 2 * np.searchsorted(starts, gaps)
    times_s = np.insert(time_s[starts].repeat(2), breaks, np.nan)
    return times_s, np.insert(ends.ravel(), breaks, np.nan)
