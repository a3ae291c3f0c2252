"""The report on how good the triggers were."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis import phase
from appliance.analysis.phase import Row, Scores
from appliance.analysis.phase_study import PhaseResult, analyze_phase
from appliance.analysis.phase_truth import REACH_S, RULES
from appliance.analysis.statistics import ALPHA
from appliance.analysis.subjects import Labels
from appliance.analysis.triggers import score_recording
from appliance.core.errors import InputError
from appliance.core.events import PHASES
from appliance.recording.format import Recording
from appliance.reports.document import KIND_COLOURS, Report, new_figure
from appliance.reports.subjects import POINTS_CAPTION, add_left_out, add_tests, draw_subjects

_FEW = 10
_BINOMIAL = "p_chance is a one-sided binomial test."
_RULE_TEXT = {
    "strict": "The strict rule: after a 2 Hz low-pass, a peak or trough must be as prominent as "
    "the pupil's median change over a second.",
    "paper": "The rule of Kronemer et al. 2024: after smoothing over 0.1 s, the 75 % most "
    "prominent local extrema count, so chance is high.",
}


def add_trigger_accuracy(
    report: Report, recording: Recording, labels: Labels | None = None
) -> None:
    """Add the section on a recording's triggers, or say why there is nothing to judge."""
    report.heading("Trigger accuracy")
    try:
        scores = score_recording(recording)
    except InputError as error:
        report.paragraph(f"Not judged. {error}")
    else:
        add_phase(report, analyze_phase([replace(scores, labels=labels or scores.labels)]), False)


def phase_report(result: PhaseResult) -> Report:
    """Return the whole report of `analyze phase`."""
    report = Report("Trigger accuracy")
    report.facts(result.inputs)
    add_left_out(report, result.left_out)
    add_phase(report, result)
    return report


def table_of(rows: Sequence[Row] | pd.DataFrame) -> Any:
    """Return rows as a table, with no more digits than mean anything."""
    table = pd.DataFrame(rows)
    places = {name: 1 for name in table if not name.startswith("p_") and name != "arrival_s"}
    return table.round({**places, "per_min": 2, "least_interval_s": 2, "arrival_s": 6})


def add_phase(report: Report, result: PhaseResult, headings: bool = True) -> None:
    """Add the tables and figures on the triggers of some recordings."""
    heading = report.heading if headings else lambda text: None
    scores, rates = result.scores, result.timing
    for warning in result.warnings:
        report.warning(warning)
    if rates.empty or not rates.events.sum():
        report.paragraph("No trigger fired, so there is nothing to judge.")
        return
    if rates.kind.isin(PHASES).any():
        heading("Accuracy")
        _accuracy(report, result)
    heading("The pupil around the events")
    _mean_traces(report, scores, result.several)
    heading("What each kind hit")
    for rule in RULES:
        caption = (
            f"Per cent of each kind's events in each true phase, by the {rule} rule. "
            "A turn is also on a slope, so rows pass 100."
        )
        report.table(
            f"trigger_off_target_{rule}", table_of(phase.off_target(scores, rule)), caption
        )
    heading("Timing and rate")
    caption = (
        "Rates are per minute armed, in blocks that fire. lag_ms is the median time after the "
        "nearest strict peak or trough, and miss_ms the median distance from it; both need "
        f"{phase.LEAST_TIMED} events."
    )
    report.table("trigger_timing", table_of(rates), caption)
    _histograms(report, scores)
    for name, each, count in (
        ("subject", table_of(result.subjects), len(phase.by_subject(scores))),
        ("recording", table_of(result.recordings), len(scores)),
    ):
        # With a recording for each subject, the two tables say the same.
        if len(each) and count > 1 and not (name == "subject" and count == len(scores)):
            heading(f"Each {name}")
            hidden = (
                ["subject"] if name == "recording" and each.subject.equals(each.recording) else []
            )
            shown = [n for n in each if not ("chance" in n or "random" in n or n in hidden)]
            report.table(f"trigger_{name}s", each, f"A row for each {name} and phase.", shown)
        elif len(each):
            report.data(f"trigger_{name}s", each)
    report.long_data("trigger_events", lambda: map(_events_table, scores))


def _events_table(one: Scores) -> pd.DataFrame:
    columns = ["recording", "kind", "arrival_s", "seen", *RULES, "lag_ms"]
    return table_of(pd.DataFrame(phase.each_event(one), columns=columns)).assign(
        **one.labels.cells()
    )


def _accuracy(report: Report, result: PhaseResult) -> None:
    report.paragraph(
        "Each trigger is judged in hindsight at its stimulus's arrival. A dilation or constriction "
        f"is right if the slope has that sign; a peak or trough, if one lies within {REACH_S} s. "
        "An event in a blink is wrong. Chance is the share of the time spent in that phase."
    )
    rates = result.timing
    if few := list(rates.kind[rates.kind.isin(PHASES) & (rates.events < _FEW)]):
        report.warning(f"Under {_FEW} events of {', '.join(few)}: those figures are rough.")
    scored = {rule: table_of(rows) for rule, rows in result.accuracy.items()}
    figure, (row,) = new_figure(1, 2, 3.2 if result.several else 2.8, sharey=True)
    for (rule, rows), axes in zip(scored.items(), row, strict=True):
        if result.several:
            _subject_points(axes, result, rule)
        else:
            _bars(axes, rows)
        axes.set(title=f"{rule} rule", ylim=(-2, 112) if result.several else (0, 102))
    row[0].set_ylabel("Correct (%)")
    legend = row[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside right center", frameon=False, markerscale=0.6)
    caption = "Accuracy, with 95 % intervals."
    if result.several:
        caption = (
            f"{POINTS_CAPTION} A star marks p < {ALPHA} after Holm's correction, against the "
            "subjects' random events, or against chance if they have none."
        )
    report.figure("trigger_accuracy", figure, caption)
    add_tests(report, "trigger_tests", result.tests, "Differences are in points of per cent.")
    for rule, rows in scored.items():
        hidden = ["low_percent", "high_percent"]
        if result.several:
            hidden += ["p_chance", "p_random"]
            caption = "The per cent is of all subjects' events."
        elif rows.random_percent.notna().any():
            caption = f"{_BINOMIAL} p_random is Fisher's test against the random events."
        else:
            caption = (
                f"{_BINOMIAL} No random events fired; random.per_min in the profile adds them."
            )
        shown = rows.columns.drop(hidden)
        report.table(f"trigger_accuracy_{rule}", rows, f"{_RULE_TEXT[rule]} {caption}", shown)


def _bars(axes: Any, rows: pd.DataFrame) -> None:
    axes.bar(rows.kind, rows.correct_percent.fillna(0), 0.6, color=rows.kind.map(KIND_COLOURS))
    axes.vlines(rows.kind, rows.low_percent, rows.high_percent, "k", linewidth=1)
    axes.plot(rows.kind, rows.chance_percent, "k_", markersize=44, label="chance")
    if rows.random_percent.notna().any():
        axes.plot(rows.kind, rows.random_percent, "wo", markeredgecolor="k", label="random")


def _subject_points(axes: Any, result: PhaseResult, rule: str) -> None:
    table = result.subjects.rename(columns={"kind": "condition"}).assign(group="")
    table = table[table.events > 0]
    kinds = [kind for kind in PHASES if kind in {*table.condition}]
    draw_subjects(axes, table, f"{rule}_percent", conditions=kinds)
    means = table.groupby("condition").mean(numeric_only=True).reindex(kinds)
    places, random = np.arange(len(kinds)), means[f"{rule}_random_percent"]
    axes.plot(places, means[f"{rule}_chance_percent"], "_", c="0.45", markersize=34, label="chance")
    if random.notna().any():
        axes.plot(places + 0.15, random, "wo", markeredgecolor="k", label="random")
    tests = result.tests[result.tests.rule == rule].set_index("contrast")
    for place, kind in enumerate(kinds):
        found = tests.reindex([f"{kind} - random", f"{kind} - chance"]).p_holm.dropna()
        if len(found) and found.iloc[0] < ALPHA:
            axes.text(place, 103, "*", ha="center", fontsize="x-large")
    axes.set_yticks(range(0, 101, 20))


def _mean_traces(report: Report, scores: Sequence[Scores], several: bool) -> None:
    figure, ((axes,),) = new_figure()
    columns = {"time_s": phase.AROUND_S}
    for kind in phase.kinds_of(scores):
        mean, error, count = phase.mean_trace(scores, kind)
        if count:
            axes.plot(phase.AROUND_S, mean, color=KIND_COLOURS[kind], label=f"{kind} ({count})")
            axes.fill_between(
                phase.AROUND_S,
                mean - error,
                mean + error,
                color=KIND_COLOURS[kind],
                alpha=0.15,
                linewidth=0,
            )
            columns |= {f"{kind}_percent": mean, f"{kind}_error_percent": error}
    if len(columns) == 1:
        return
    axes.axvline(0, color="k", linewidth=0.6)
    axes.set(xlabel="From the stimulus's arrival (s)", ylabel="Pupil size (% from the mean)")
    figure.legend(loc="outside right center", frameon=False)
    over = "subjects" if several else "events"
    caption = (
        f"Mean and standard error over {over}, whose number is in brackets. Blinks are bridged."
    )
    report.figure("trigger_mean_trace", figure, caption)
    report.data("trigger_mean_trace", pd.DataFrame(columns).round(4))


def _histograms(report: Report, scores: Sequence[Scores]) -> None:
    figure, ((lags, intervals),) = new_figure(1, 2, 2.8)
    kinds = phase.kinds_of(scores)
    turns = [kind for kind in kinds if kind in ("peak", "trough")]
    for kind in turns:
        late_ms = np.clip(phase.lags_ms(scores, kind), -1000, 1000)
        style = {"color": KIND_COLOURS[kind], "histtype": "step", "linewidth": 1.5, "label": kind}
        lags.hist(late_ms, np.arange(-1050, 1051, 100), **style)
    lags.axvspan(-1000 * REACH_S, 1000 * REACH_S, color="0.92", zorder=0)
    lags.set(xlabel="After the true turn (ms)", ylabel="Events")
    if turns:
        lags.legend(frameon=False)
    lags.set_visible(bool(turns))
    apart_s = phase.intervals_s(scores, kinds)
    # From zero: evenly spaced triggers have no range of their own to divide into bins.
    bins_s = np.linspace(0, 1.05 * max(apart_s.max(initial=0), 0.1), 31)
    intervals.hist(apart_s, bins_s, color=KIND_COLOURS["random"])
    intervals.set(xlabel="From one event to the next (s)", xlim=(0, None))
    for axes in (lags, intervals):
        axes.yaxis.get_major_locator().set_params(integer=True)
    intervals.set_visible(len(apart_s) > 0)
    caption = "Timing errors, where the end bins hold all beyond them, and intervals."
    report.figure("trigger_timing", figure, caption)
