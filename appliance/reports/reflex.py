"""The PLR and PIPR sections of a report."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from appliance.analysis import reflex_pipr, reflex_plr
from appliance.analysis.reflex_trials import ReflexSettings, Trial, cut_trials
from appliance.core.trace import Trace
from appliance.recording.trace import read_trace
from appliance.reports.document import Report
from appliance.reports.reflex_figures import pipr_figure, plr_figure, plr_panels
from hw.errors import require

if TYPE_CHECKING:
    from pandas import DataFrame

_PANELS = 12
_MARKS_LISTED = 40
_HEADS = {
    "source": "Source",
    "record": "Record",
    "trial": "Trial",
    "condition": "Condition",
    "trials": "Trials",
    "unit": "Unit",
    "baseline": "Baseline",
    "peak_constriction": "Smallest",
    "constriction_percent": "Fall (%)",
    "latency_s": "Latency (s)",
    "mean_constriction_velocity": "Mean velocity",
    "max_constriction_velocity": "Peak velocity",
    "mean_redilation_velocity": "Redilation velocity",
    "t75_s": "T75 (s)",
    "pipr_6s_percent": "At 6 s (%)",
    "early_area_percent_s": "Early area (% s)",
    "late_area_percent_s": "Late area (% s)",
}


def add_reflex_sections(report: Report, recording: Path | Trace) -> list[str]:
    """Add what a recording's lights call for, and return the names: "plr", "pipr" or neither."""
    trace = recording if isinstance(recording, Trace) else read_trace(recording)
    pulses = [one for one in trace.lights if one.shape != "flicker"]
    coloured = [light for light in pulses if light.condition.lower() in reflex_pipr.COLOURS]
    if pulses:
        add_plr(report, cut_trials(trace, "", pulses, reflex_plr.SETTINGS), reflex_plr.SETTINGS)
    if coloured:
        settings = reflex_pipr.SETTINGS
        add_pipr(report, cut_trials(trace, "", coloured, settings), settings)
    return ["plr"] * bool(pulses) + ["pipr"] * bool(coloured)


def add_plr(
    report: Report, trials: Sequence[Trial], settings: ReflexSettings
) -> tuple[DataFrame, DataFrame]:
    """Add the light reflex. Return `plr.csv` and its medians."""
    table = require("pandas", "analysis").DataFrame([reflex_plr.plr_row(one) for one in trials])
    groups = table.groupby(["source", "condition", "unit"], sort=False)
    summary = groups[list(reflex_plr.FIGURES)].median().round(6)
    summary.insert(0, "trials", groups["peak_constriction"].count())
    summary = summary.reset_index()
    report.heading("Pupillary light reflex")
    _method(report, trials, settings)
    rows = table.to_dict("records")
    drawn = [(one, row) for one, row in zip(trials, rows, strict=True) if not one.problem]
    if drawn:
        caption = "Every trial, and the mean of each condition. Shading marks the light."
        report.figure("plr_trials", plr_figure([one for one, _ in drawn]), caption)
    caption = "Medians. Sizes are in the unit shown, and velocities in that unit a second."
    _table(report, "plr_summary", summary, caption)
    _marks(report, trials, table)
    if drawn:
        first = f"Each of the first {_PANELS} trials" if len(drawn) > _PANELS else "Each trial"
        caption = (
            f"{first}, with its baseline (dashed), latency (triangle), smallest size (dot) and "
            "T75 (square). A dotted stretch was interpolated."
        )
        report.figure("plr_parameters", plr_panels(drawn[:_PANELS]), caption)
    _table(report, "plr", table, "A row for each trial.")
    return table, summary


def add_pipr(
    report: Report, trials: Sequence[Trial], settings: ReflexSettings
) -> tuple[DataFrame, DataFrame]:
    """Add the post-illumination response. Return `pipr.csv` and its means."""
    pandas, rows = require("pandas", "analysis"), [reflex_pipr.pipr_row(one) for one in trials]
    table, summary = pandas.DataFrame(rows), pandas.DataFrame(reflex_pipr.pipr_summary(rows))
    report.heading("Post-illumination pupil response")
    _method(report, trials, settings)
    for warning in pipr_warnings(trials):
        report.warning(warning)
    if drawn := [one for one in trials if not one.problem]:
        caption = (
            "Every trial, and the mean of each condition. Shading marks the light, and the dashed "
            "line 6 s after it."
        )
        report.figure("pipr_trials", pipr_figure(drawn), caption)
    caption = (
        "Means, positive while the pupil is smaller than its baseline. The early area spans 0 to "
        "10 s after the light, and the late one 10 to 30 s."
    )
    _table(report, "pipr_summary", summary, caption)
    _marks(report, trials, table)
    _table(report, "pipr", table, "A row for each trial.")
    return table, summary


def pipr_warnings(trials: Sequence[Trial]) -> list[str]:
    """Return what the figures assume or leave out."""
    warnings = []
    if any(one.light.duration_s is None for one in trials):
        warnings.append(
            f"The light was taken to last {reflex_pipr.PAPER_DURATION_S:g} s. "
            "If it did not, give --duration."
        )
    if not {*reflex_pipr.COLOURS} <= {one.light.condition.lower() for one in trials}:
        warnings.append(
            "Blue less red needs trials of both. Name them in order, as in --conditions blue,red."
        )
    return warnings


def size_warnings(trials: Sequence[Trial]) -> list[str]:
    """Return what a reader must know about the sizes."""
    if any(one.measure == "unknown" for one in trials):
        return [
            "Sizes were used as they are, since the file does not say whether they are diameters "
            "or areas. For areas, give --measure area: they are then turned into diameters."
        ]
    return []


def _table(report: Report, name: str, table: DataFrame, caption: str) -> None:
    """Show the columns that fit a page, and save them all."""
    idle = [c for c in ("record", "condition") if c in table and not any(table[c])]
    idle += ["source"] * (table["source"].nunique() < 2)
    idle += ["unit"] * (name == "plr" and table["unit"].nunique() < 2)  # the summary has it
    shown = table[[column for column in _HEADS if column in table and column not in idle]]
    report.table(name, shown.rename(columns=_HEADS), caption)
    report.data(name, table)


def _method(report: Report, trials: Sequence[Trial], settings: ReflexSettings) -> None:
    masks = ["blinks"]
    if settings.velocity_sd:
        masks.append(f"velocities beyond {settings.velocity_sd:g} SD")
    masks += [f"confidence under {c:g}" for c in sorted({t.min_confidence for t in trials}) if c]
    filters = (f"{hz:g} Hz Butterworth" if hz else "none" for hz in {t.lowpass_hz for t in trials})
    facts = {
        "Trials": f"{sum(not one.problem for one in trials)} of {len(trials)} have a trace",
        "Masked and interpolated": ", ".join(masks),
        "Filter": ", ".join(sorted(filters)),
        "Baseline": f"the mean of the {settings.baseline_s:g} s before the onset",
    }
    if sources := list(dict.fromkeys(one.source for one in trials if one.source)):
        facts = {"From": ", ".join(sources), **facts}
    if eyes := sorted({one.eye for one in trials} - {"unknown"}):
        facts["Eye"] = ", ".join(eyes)
    if any(one.measure == "area" for one in trials):
        facts["Size"] = "the diameter of a circle with the recorded area"
    report.facts(facts)
    for warning in size_warnings(trials):
        report.warning(warning)


def _marks(report: Report, trials: Sequence[Trial], table: DataFrame) -> None:
    """List the marked trials by their problem."""
    several = table["source"].nunique() > 1
    marked: dict[str, list[str]] = {}
    for one, problem in zip(trials, table["problem"], strict=True):
        if problem:
            marked.setdefault(problem, []).append(f"{one.source} " * several + one.name)
    for problem, names in marked.items():
        more = f" and {len(names) - _MARKS_LISTED} more" if names[_MARKS_LISTED:] else ""
        report.warning(f"Marked ({problem}): {', '.join(names[:_MARKS_LISTED])}{more}.")
