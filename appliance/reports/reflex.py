"""The PLR and PIPR sections of a report."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from appliance.analysis import reflex_pipr, reflex_plr
from appliance.analysis.reflex_study import FIGURES, ReflexResult, measure, summarise
from appliance.analysis.reflex_trials import ReflexSettings, Trial, cut_trials
from appliance.analysis.subjects import Labels
from appliance.core.trace import Light, Trace
from appliance.reports import reflex_figures as figures
from appliance.reports.document import Report
from appliance.reports.subjects import POINTS_CAPTION, add_tests

SETTINGS = {"plr": reflex_plr.SETTINGS, "pipr": reflex_pipr.SETTINGS}
_FIRST_PANELS, _PANELS_IN_A_FIGURE = 12, 30
_MARKS_LISTED = 40
_TITLES = {"plr": "Pupillary light reflex", "pipr": "Post-illumination pupil response"}
_SUMMARIES = {
    "plr": "Medians. Sizes are in the unit shown, and velocities in that unit a second.",
    "pipr": "Means, positive while the pupil is smaller than its baseline. The early area spans 0 "
    "to 10 s after the light, and the late one 10 to 30 s.",
}
_HEADS = {
    "source": "Source",
    "subject": "Subject",
    "session": "Session",
    "group": "Group",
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
    "time_to_peak_s": "To smallest (s)",
    "pipr_6s_percent": "At 6 s (%)",
    "early_area_percent_s": "Early area (% s)",
    "late_area_percent_s": "Late area (% s)",
}


def fitting_lights(trace: Trace) -> dict[str, list[Light]]:
    """Return the lights of a trace that suit "plr", and those that suit "pipr", if any do."""
    pulses = [one for one in trace.lights if one.shape != "flicker"]
    coloured = [
        light for light in pulses if reflex_pipr.colour_of(light.condition) in reflex_pipr.COLOURS
    ]
    return {kind: lights for kind, lights in (("plr", pulses), ("pipr", coloured)) if lights}


def add_reflex_sections(report: Report, trace: Trace, labels: Labels | None = None) -> list[str]:
    """Add what a recording's lights call for, and return the names: "plr", "pipr" or neither."""
    found = fitting_lights(trace)
    for kind, lights in found.items():
        trials = cut_trials(trace, "", lights, SETTINGS[kind], labels)
        add_reflex(report, summarise(kind, [measure(kind, one) for one in trials], SETTINGS[kind]))
    return list(found)


def add_reflex(report: Report, result: ReflexResult) -> None:
    """Add the section on the light reflex, or on the post-illumination response."""
    kind, several = result.kind, result.subjects.subject.nunique() > 1
    report.heading(_TITLES[kind])
    _method(report, result.trials, result.settings)
    for warning in result.warnings:
        report.warning(warning)
    if len(result.means):
        caption = (
            "Each subject's mean, and the mean over subjects, whose number is in brackets. A band "
            "is the 95 % interval over three or more."
            if several
            else "Every trial, and the mean of each condition."
        )
        caption += " Shading marks the light" + (
            ", and the dashed line 6 s after it" * (kind == "pipr")
        )
        report.figure(f"{kind}_trials", figures.curves_figure(result), f"{caption}.")
        report.data(f"{kind}_means", result.means)
        report.data(f"{kind}_subject_means", result.subject_means)
    report.long_data(f"{kind}_curves", result.curves)
    if several:
        _add_subjects(report, result)
    else:
        report.data(f"{kind}_subjects", result.subjects)
    _table(report, f"{kind}_summary", result.summary, f"For each input. {_SUMMARIES[kind]}")
    _marks(report, result.trials, result.table)
    _add_panels(report, result)
    _table(report, kind, result.table, "A row for each trial.")


def _add_subjects(report: Report, result: ReflexResult) -> None:
    kind = result.kind
    table = result.subjects
    unit = result.table.unit[0].replace("unknown", "a.u.")
    if table.group.nunique() > 1 or table.condition.nunique() > 1:
        units = {"baseline": f" ({unit})", "peak_constriction": f" ({unit})"}
        titles = {
            name: _HEADS[name] + (f" ({unit}/s)" if "velocity" in name else units.get(name, ""))
            for name in FIGURES[kind]
            if name in table
        }
        report.figure(f"{kind}_subjects", figures.subjects_figure(result, titles), POINTS_CAPTION)
    add_tests(report, f"{kind}_tests", result.tests)
    centre = "median" if kind == "plr" else "mean"
    _table(report, f"{kind}_subjects", table, f"The {centre} of each subject's trials.")


def _add_panels(report: Report, result: ReflexResult) -> None:
    """Draw every marked trial; and for the light reflex, the first trials beside them."""
    kind, rows = result.kind, result.table.to_dict("records")
    every = list(zip(result.trials, rows, strict=True))
    first = _FIRST_PANELS * (kind == "plr")
    drawn = [one for place, one in enumerate(every) if place < first or one[1]["problem"]]
    which = f"The first {first} trials and every marked one" if first else "Every marked trial"
    which = "Each trial" if len(drawn) == len(every) else which
    points = ", latency (triangle), smallest size (dot) and T75 (square)" * (kind == "plr")
    caption = (
        f"{which}, with its baseline (dashed){points}. A dotted stretch was interpolated. A trial "
        "with no figures is shown as it was recorded."
    )
    name = "plr_parameters" if kind == "plr" else "pipr_marked"
    for page, start in enumerate(range(0, len(drawn), _PANELS_IN_A_FIGURE), 1):
        some = drawn[start : start + _PANELS_IN_A_FIGURE]
        panels = figures.trial_panels(some, result.table.source.nunique() > 1)
        report.figure(name if page == 1 else f"{name}_{page}", panels, caption)


def _table(report: Report, name: str, table: pd.DataFrame, caption: str) -> None:
    """Show the columns that fit a page, and save them all."""
    idle = [
        c for c in ("record", "condition", "session", "group") if c in table and not any(table[c])
    ]
    idle += [c for c in ("source", "subject") if c in table and table[c].nunique() < 2]
    if "source" in table:
        idle += ["session", "group"] + ["subject"] * bool((table.source == table.subject).all())
    idle += ["time_to_peak_s"]  # the page is full without it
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
        facts = {
            "From": ", ".join(sources) if len(sources) <= 8 else f"{len(sources)} inputs",
            **facts,
        }
    if eyes := sorted({one.eye for one in trials} - {"unknown"}):
        facts["Eye"] = ", ".join(eyes)
    if any(one.measure == "area" for one in trials):
        facts["Size"] = "the diameter of a circle with the recorded area"
    report.facts(facts)


def _marks(report: Report, trials: Sequence[Trial], table: pd.DataFrame) -> None:
    """List the marked trials by their problem."""
    several = table["source"].nunique() > 1
    marked: dict[str, list[str]] = {}
    for one, problem in zip(trials, table["problem"], strict=True):
        if problem:
            marked.setdefault(problem, []).append(f"{one.source} " * several + one.name)
    for problem, names in marked.items():
        more = f" and {len(names) - _MARKS_LISTED} more" if names[_MARKS_LISTED:] else ""
        report.warning(f"Marked ({problem}): {', '.join(names[:_MARKS_LISTED])}{more}.")
