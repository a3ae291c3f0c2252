"""The report on how good the triggers were."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from appliance.analysis import phase
from appliance.analysis.phase import Judged, Row
from appliance.analysis.phase_truth import REACH_S, RULES
from appliance.analysis.triggers import judge_recording
from appliance.core.errors import InputError
from appliance.core.events import PHASES
from appliance.recording.format import Recording
from appliance.reports.document import KIND_COLOURS, Report, new_figure
from hw.errors import require

_FEW = 10
_RULE_TEXT = {
    "strict": "The strict rule: after a 2 Hz low-pass, a peak or trough must be as prominent as "
    "the pupil's median change over a second.",
    "paper": "The rule of Kronemer et al. 2024: after smoothing over 0.1 s, the 75 % most "
    "prominent local extrema count, so chance is high.",
}


def add_trigger_accuracy(report: Report, recording: Recording) -> None:
    """Add the section on a recording's triggers, or say why there is nothing to judge."""
    report.heading("Trigger accuracy")
    try:
        judged = judge_recording(recording)
    except InputError as error:
        report.paragraph(f"Not judged. {error}")
    else:
        add_judged(report, [judged], headings=False)


def table_of(rows: Sequence[Row]) -> Any:
    """Return rows as a table, with no more digits than mean anything."""
    table = require("pandas", "analysis").DataFrame(rows)
    places = {name: 1 for name in table if not name.startswith("p_") and name != "arrival_s"}
    return table.round({**places, "per_min": 2, "least_interval_s": 2, "arrival_s": 6})


def add_judged(report: Report, judged: Sequence[Judged], headings: bool = True) -> None:
    """Add the tables and figures for the pooled events of some recordings."""
    heading = report.heading if headings else lambda text: None
    rates = phase.timing(judged)
    if not sum(row["events"] for row in rates):
        report.paragraph("No trigger fired, so there is nothing to judge.")
        return
    if any(row["kind"] in PHASES for row in rates):
        heading("Accuracy")
        _accuracy(report, judged, [row["kind"] for row in rates if row["events"] < _FEW])
    heading("The pupil around the events")
    _mean_traces(report, judged)
    heading("What each kind hit")
    for rule in RULES:
        caption = (
            f"Per cent of each kind's events in each true phase, by the {rule} rule. "
            "A turn is also on a slope, so rows pass 100."
        )
        report.table(
            f"trigger_off_target_{rule}", table_of(phase.off_target(judged, rule)), caption
        )
    heading("Timing and rate")
    caption = (
        "Rates are per minute armed. lag_ms is the median time after the nearest strict peak or "
        f"trough, and miss_ms the median distance from it; both need {phase.LEAST_TIMED} events."
    )
    report.table("trigger_timing", table_of(rates), caption)
    _histograms(report, judged)
    each = table_of([row for one in judged for row in phase.summary(one)])
    if len(judged) > 1 and len(each):
        heading("Each recording")
        caption = "For a test across subjects, use these rows: the tests above pool all events."
        report.table("trigger_recordings", each, caption, [n for n in each if "chance" not in n])
    elif len(each):
        report.data("trigger_recordings", each)
    report.data(
        "trigger_events", table_of([row for one in judged for row in phase.each_event(one)])
    )


def _accuracy(report: Report, judged: Sequence[Judged], few: list[str]) -> None:
    report.paragraph(
        "Each trigger is judged in hindsight at its stimulus's arrival. A dilation or constriction "
        f"is right if the slope has that sign; a peak or trough, if one lies within {REACH_S} s. "
        "An event in a blink is wrong. Chance is the share of the time spent in that phase."
    )
    if few := [kind for kind in few if kind in PHASES]:
        report.warning(f"Under {_FEW} events of {', '.join(few)}: those figures are rough.")
    scored = {rule: table_of(phase.accuracy(judged, rule)) for rule in RULES}
    figure, axes = new_figure(1, 2, 2.8, sharey=True)
    for (rule, rows), one in zip(scored.items(), axes[0], strict=True):
        colours = [KIND_COLOURS[kind] for kind in rows.kind]
        one.bar(rows.kind, rows.correct_percent.fillna(0), 0.6, color=colours)
        one.vlines(rows.kind, rows.low_percent, rows.high_percent, "k", linewidth=1)
        one.plot(rows.kind, rows.chance_percent, "k_", markersize=44, label="chance")
        if rows.random_percent.notna().any():
            one.plot(rows.kind, rows.random_percent, "wo", markeredgecolor="k", label="random")
        one.set(title=f"{rule} rule", ylim=(0, 102))
    axes[0, 0].set_ylabel("Correct (%)")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(),
        loc="outside right center",
        frameon=False,
        markerscale=0.6,
    )
    report.figure("trigger_accuracy", figure, "Accuracy, with 95 % intervals.")
    for rule, rows in scored.items():
        against = (
            "p_random is Fisher's test against the random events."
            if rows.random_percent.notna().any()
            else "No random events fired; random.per_min in the profile adds them."
        )
        caption = f"{_RULE_TEXT[rule]} p_chance is a one-sided binomial test. {against}"
        shown = [name for name in rows if name not in ("low_percent", "high_percent")]
        report.table(f"trigger_accuracy_{rule}", rows, caption, shown)


def _mean_traces(report: Report, judged: Sequence[Judged]) -> None:
    figure, ((axes,),) = new_figure()
    columns = {"time_s": phase.AROUND_S}
    for kind in phase.kinds_of(judged):
        mean, error, count = phase.mean_trace(judged, kind)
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
    report.figure("trigger_mean_trace", figure, "Mean and standard error, with blinks bridged.")
    report.data("trigger_mean_trace", require("pandas", "analysis").DataFrame(columns).round(4))


def _histograms(report: Report, judged: Sequence[Judged]) -> None:
    figure, ((lags, intervals),) = new_figure(1, 2, 2.8)
    kinds = phase.kinds_of(judged)
    for kind in ("peak", "trough"):
        late_ms = np.clip(phase.lags_ms(judged, kind), -1000, 1000)
        style = {"color": KIND_COLOURS[kind], "histtype": "step", "linewidth": 1.5, "label": kind}
        lags.hist(late_ms, np.arange(-1050, 1051, 100), **style)
    lags.axvspan(-1000 * REACH_S, 1000 * REACH_S, color="0.92", zorder=0)
    lags.set(xlabel="After the true turn (ms)", ylabel="Events")
    lags.legend(frameon=False)
    intervals.hist(phase.intervals_s(judged, kinds), 30, color=KIND_COLOURS["random"])
    intervals.set(xlabel="From one event to the next (s)", xlim=(0, None))
    for axes in (lags, intervals):
        axes.yaxis.get_major_locator().set_params(integer=True)
    intervals.set_visible(len(phase.intervals_s(judged, kinds)) > 0)
    caption = "Timing errors, where the end bins hold all beyond them, and intervals."
    report.figure("trigger_timing", figure, caption)
