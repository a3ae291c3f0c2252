"""The report's part on whether a recording was good."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis import log
from appliance.analysis import quality as limits
from appliance.analysis.cleaning import Floats
from appliance.analysis.subjects import Labels
from appliance.core.events import TRIGGER_KINDS
from appliance.core.troubles import DOUBTFUL_ERROR
from appliance.recording.format import EXCLUDE, Recording
from appliance.reports import wording
from appliance.reports.document import Report, label, new_figure

SAMPLE_COLUMNS = ("problem", "trouble", "error_fraction")
"""What a report reads of the samples beside the first four columns. More take more memory."""
_POINTS = 1500  # a figure is no wider, and a day's samples would make it huge
_MOST_MARKS, _MOST_BLOCKS = 400, 8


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
        facts |= {
            name.capitalize(): counted(figures[name])
            for name in ("shams", "controls")
            if figures[name]
        }
        facts["Refused"] = counted(
            {k: n for k, n in figures["refused"].items() if k not in log.WITHHELD}
        )
    if asked := figures["requests"]:
        wait = f", after a median of {asked['median_wait_s']:.1f} s" if asked["answered"] else ""
        facts["Requests"] = (
            f"{asked['answered']} of {asked['taken']} answered{wait}; {asked['timeouts']} ended "
            f"with no trigger, and {asked['refused']} more were refused"
        )
    if figures["excluded_percent"]:
        facts["Excluded"] = f"{figures['excluded_percent']:.1f} % of the samples, by {EXCLUDE}"
    if figures["delay_ms"]:
        facts["Delay"] = (
            "{median:.1f} ms from capture to trigger (median), {p99:.1f} ms at the 99th "
            "percentile, {max:.1f} ms at most"
        ).format(**figures["delay_ms"])
    if figures["lights"]:
        seen = figures["lights"] - figures["untimed_lights"]
        facts["Lights"] = f"{figures['lights']}, of which {seen} had their onset measured"
    return facts | {"Faults": str(figures["faults"] or "none")}


def add_quality(
    report: Report, recording: Recording, figures: Mapping[str, Any], labels: Labels
) -> None:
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
    numbers = {
        name: value for name, value in figures.items() if name not in ("concerns", "troubles")
    }
    report.data("quality", wording.settings_table(numbers).rename(columns={"setting": "figure"}))
    if recording.samples.pupil.notna().any():
        fired = events[events.kind.isin(TRIGGER_KINDS) & (events.accepted == 1)]
        shown = fired if len(fired) <= _MOST_MARKS else fired[:0]
        caption = "The pupil as recorded" + (", with each trigger." if len(shown) else ".")
        caption += " Excluded spans are shaded." * bool(recording.excluded)
        report.figure("trace", _trace(recording, shown), caption)
    if figures["troubles"]:
        report.table(
            "troubles",
            pd.DataFrame(figures["troubles"]).drop(columns="description"),
            "What disturbed the picture. Time is lost while the sample is invalid, or its error is "
            f"over {100 * DOUBTFUL_ERROR:g} % of the size, so that only large changes can fire.",
        )
    _add_experiment(report, recording, labels)
    cut_short = (events.kind == "protocol") & events.reason.isin(["aborted", "failed"])
    trouble = events[events.kind.isin(["fault", "recovered", "warning"]) | cut_short]
    if len(trouble):
        report.table("faults", trouble[["time_s", "kind", "reason", "detail"]], "From the log.")


def _add_experiment(report: Report, recording: Recording, labels: Labels) -> None:
    """Add what the outputs did, the blocks and the requests."""
    events = recording.events.assign(outcome=log.outcomes(recording.events))
    coded = (events.kind == "code") & (events.accepted == 1)
    if (
        len(sent := events[(events.outcome == "fired") | coded])
        and sent[["duration_s", "code"]].count().any()
    ):
        lengths = sent.groupby(["kind", "output", "code"], dropna=False).duration_s
        table = lengths.agg(sent="size", shortest_s="min", median_s="median", longest_s="max")
        caption = "What the outputs did. A train lasts from its first rise to its last fall."
        report.table("outputs", table.reset_index(), caption)
    if len(blocks := log.block_spans(recording)):
        samples, counts = recording.samples, []
        for block in blocks.itertuples():
            inside = events.outcome[events.time_s.between(block.start_s, block.end_s, "left")]
            pupil = samples.pupil[samples.time_s.between(block.start_s, block.end_s)]
            row = {name: int((inside == name).sum()) for name in limits.ANSWERS}
            counts.append(
                row | {"valid_percent": 100 * pupil.notna().mean(), "mean_pupil": pupil.mean()}
            )
        caption = "Each block. A control is a trigger that was found in a block that does not fire."
        report.table("blocks", blocks.join(pd.DataFrame(counts)), caption)
    if len(asked := log.requests(recording.events)):
        table = pd.crosstab(asked.kind, asked.outcome).rename_axis(columns=None)
        table["median_wait_s"] = (
            asked[asked.outcome.isin(limits.ANSWERS)].groupby("kind").wait_s.median()
        )
        caption = "How the requests for each kind ended. requests.csv has a row for each."
        report.table("request_summary", table.reset_index(), caption)
        report.data("requests", asked.assign(**labels.cells()))


def _trace(recording: Recording, fired: pd.DataFrame) -> Any:
    unit, measure = (recording.header.get(f"pupil_{k}", "unknown") for k in ("unit", "measure"))
    time_s, pupil = (recording.samples[name].to_numpy(float) for name in ("time_s", "pupil"))
    figure, ((axes,),) = new_figure(height_in=2.8)
    axes.plot(*outline(time_s, pupil, _POINTS), color="#1b2028", linewidth=0.6)
    seen, colours = np.isfinite(pupil), wording.colours(sorted(fired.kind))
    for kind, rows in fired.groupby("kind"):
        sizes = np.interp(rows.time_s, time_s[seen], pupil[seen])
        axes.plot(rows.time_s, sizes, "o", color=colours[kind], markersize=4, label=kind)
    for span in recording.excluded[:_MOST_MARKS]:
        axes.axvspan(span.start_s, span.end_s, color="#fcefee", zorder=0)
    blocks = log.block_spans(recording)
    for block in blocks.itertuples() if len(blocks) <= _MOST_BLOCKS else ():
        axes.axvline(block.start_s, color="#70757d", linewidth=0.7)
        place = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points"}
        axes.annotate(label(block.block), (block.start_s, 1), (3, 0), fontsize="small", **place)
    axes.set_xlabel("Time (s)")
    axes.set_ylabel(f"{wording.size_name(measure)} ({wording.unit_name(unit, measure)})")
    axes.margins(x=0)
    if len(fired):
        figure.legend(loc="outside upper center", ncols=6, frameon=False)
    return figure


def outline(time_s: Floats, pupil: Floats, points: int) -> tuple[Floats, Floats]:
    """Return the least and the greatest size of each short stretch, broken where none came."""
    steps_s = np.diff(time_s)
    gaps = np.flatnonzero(steps_s > max(5 * np.median(steps_s), np.ptp(time_s) / points)) + 1
    starts = np.union1d(np.arange(0, len(pupil), -(-len(pupil) // points)), gaps)
    ends = np.column_stack([np.fmin.reduceat(pupil, starts), np.fmax.reduceat(pupil, starts)])
    breaks = 2 * np.searchsorted(starts, gaps)
    times_s = np.insert(time_s[starts].repeat(2), breaks, np.nan)
    return times_s, np.insert(ends.ravel(), breaks, np.nan)
