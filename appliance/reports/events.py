"""The report's part on the pupil around events."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis.comparison import Comparison
from appliance.analysis.events import RATE_BINS, EventResult
from appliance.analysis.statistics import ALPHA, PERMUTATIONS
from appliance.reports import wording
from appliance.reports.document import Report, label, new_figure

_SIGNALS = {
    "blinks_per_s": "Blinks (1/s)",
    "saccades_per_s": "Saccades (1/s)",
    "speed": "Speed (the trace's unit)",
}
_SCALES = {
    "demean": ("less the epoch's mean", "Each epoch's mean was subtracted."),
    "detrend": ("detrended", "Each epoch's straight line was subtracted."),
    "baseline": ("less baseline", "The mean of the baseline, {}, was subtracted."),
    "zscore": ("from baseline", "Epochs were z-scored by the baseline, {}."),
    "percent": ("from baseline", "Change is in per cent of the mean of the baseline, {}."),
    "none": ("", "Epochs were not scaled."),
}


def add_events(
    report: Report,
    result: EventResult,
    unit: str,
    measure: str,
    title: str = "Pupil around events",
    prefix: str = "",
) -> None:
    """Add the results. `prefix` goes before each file's name."""
    scale, subjects = result.settings.epochs.scale, result.inputs.subject.nunique()
    size_unit = wording.unit_name(unit, measure)
    scaled_unit = {"zscore": "z", "percent": "%"}.get(scale, size_unit)
    over = f"{subjects} subjects" if subjects > 1 else "epochs"
    colours = wording.colours(result.summary.condition)
    report.heading(title)
    for warning in result.warnings:
        report.warning(warning)

    figure, ((axes,),) = new_figure(height_in=3.8)
    pupil = result.means[result.means.signal == "pupil"]
    _curves(axes, pupil, colours)
    cut = _keep_means_readable(axes, pupil)
    axes.set_ylabel(f"{wording.size_name(measure)} ({scaled_unit})\n{_SCALES[scale][0]}".strip())
    bars = _bars(axes, result.comparison, colours)
    figure.legend(loc="outside right upper", frameon=False)
    caption = f"Means with 95 % confidence bands over {over}.{cut}{bars}"
    report.figure(f"{prefix}pupil", figure, caption)
    report.table(
        f"{prefix}summary",
        result.summary,
        f"The mean curve from the onset on, and its point furthest from zero ({scaled_unit}).",
    )
    _add_tests(report, result.comparison, scaled_unit, prefix)

    # An axis with nothing on it would look like a fault.
    shown = {
        name: rows
        for name in _SIGNALS
        if (rows := result.means[result.means.signal == name])["mean"].abs().sum()
    }
    if shown:
        figure, (row,) = new_figure(1, len(shown), 2.8)
        for axes, (name, rows) in zip(row, shown.items(), strict=True):
            _curves(axes, rows, colours)
            axes.set_ylabel(_SIGNALS[name])
            if name != "speed":
                axes.set_ylim(0, min(axes.get_ylim()[1], 2 * rows["mean"].max()))
        caption = "What else happened, in the same colours. Rejected epochs count here too."
        report.figure(f"{prefix}behaviour", figure, caption)
    if "blinks_per_s" not in shown:
        report.paragraph("No blink began within an epoch.")
    report.data(f"{prefix}means", result.means)
    report.data(f"{prefix}subject_means", result.subject_means)
    report.data(f"{prefix}epochs", result.epochs)
    report.data(f"{prefix}settings", wording.settings_table(asdict(result.settings)))


def add_running(report: Report, result: EventResult, unit: str, measure: str) -> None:
    """Add the pupil while running and while still, if any input has both."""
    if result.running.empty:
        return
    report.heading("Pupil and running")
    table, size_unit = result.running, wording.unit_name(unit, measure)
    figure, ((axes,),) = new_figure(height_in=2.6)
    axes.plot(["Still", "Running"], table[["pupil_still", "pupil_running"]].T, "o-", c="#0069b0")
    axes.set(xlim=(-1, 2), ylabel=f"{wording.size_name(measure)} ({size_unit})")
    report.figure("running", figure, "The mean of each input, outside and inside bouts.")
    caption = "rho is between the pupil and the speed; the threshold is in the speed's unit."
    report.table("running", table, caption, table.columns.drop("subject"))
    if len(result.running_test):
        tests = result.running_test.drop(columns="p_holm")
        report.table("running_test", tests, "Paired t-test, with the 95 % interval.")
    report.data("running_bouts", result.bouts)


def events_methods(result: EventResult) -> str:
    """Return what was done after cleaning, for a methods paragraph."""
    epochs, comparison = result.settings.epochs, result.comparison
    (start_s, end_s), signals = epochs.window_s, set(result.means.signal)
    text = (
        f"Epochs ran from {start_s:g} to {end_s:g} s around each onset, and were rejected if they "
        f"left the recording or lacked more than {100 * epochs.max_missing:g} % of their samples. "
        + _SCALES[epochs.scale][1].format("{:g} to {:g} s".format(*epochs.baseline))
        + f" Blinks were counted in bins of {(end_s - start_s) / RATE_BINS:g} s"
    )
    if "saccades_per_s" in signals:
        text += f", as were saccades, found at 8 median-based SDs of velocity ({wording.ENGBERT})"
    text += ". "
    if comparison.reference:
        text += (
            f"Subjects' means were compared with {comparison.reference} by two-sided cluster-based "
            f"permutation tests (MNE; sum of t over samples with p < {ALPHA}; up to {PERMUTATIONS} "
            "sign flips), by paired t-tests of the mean after the onset with Holm's correction, "
            "and by a repeated-measures ANOVA at each sample with Greenhouse-Geisser and "
            "Benjamini-Hochberg corrections. "
        )
    if len(result.running):
        speed = result.settings.running_speed
        text += (
            f"Running was a speed of at least {f'{speed:g}' if speed else 'a tenth of the top one'}"
            " for 1 s or more, with pauses under 1 s ignored. "
        )
    return f"{text}The analysis follows {wording.KRONEMER}, and {wording.MAZZIOTTI}."


def events_report(result: EventResult, unit: str, measure: str, notes: list[str]) -> Report:
    """Return the whole report of `analyze events`."""
    report = Report("Event analysis")
    report.heading("Were the data good?")
    for note in notes:
        report.warning(note)
    caption = "Lost time includes blinks and their margins. Kept are the epochs used."
    named = (result.inputs.subject != result.inputs.source).any()
    shown = result.inputs.columns.drop([] if named else "subject")
    report.table("inputs", result.inputs, caption, shown)
    add_events(report, result, unit, measure)
    add_running(report, result, unit, measure)
    report.heading("Methods")
    report.paragraph(wording.cleaning_methods(result.settings.cleaning) + events_methods(result))
    return report


def _curves(axes: Any, means: pd.DataFrame, colours: dict[str, str]) -> None:
    for name, rows in means.groupby("condition"):
        # Samples that no epoch has are absent from the table; the line must break there.
        gaps = np.flatnonzero(np.diff(rows.time_s) > 1.5 * rows.time_s.diff().min()) + 1
        columns = rows[["time_s", "mean", "low", "high"]].to_numpy()
        time_s, mean, low, high = np.insert(columns, gaps, np.nan, 0).T
        axes.plot(time_s, mean, color=colours[name], label=label(name))
        axes.fill_between(time_s, low, high, color=colours[name], alpha=0.13, linewidth=0)
    axes.axvline(0, color="#70757d", linewidth=0.7, linestyle=":")
    axes.set_xlabel("Time from the onset (s)")
    axes.margins(x=0)


def _keep_means_readable(axes: Any, means: pd.DataFrame) -> str:
    """Stop a band from two or three values flattening every curve, and return the words for it."""
    steady = means[means.n > 3]
    shown = np.r_[means["mean"], steady.low, steady.high]
    reach, (low, high) = np.ptp(shown) / 2, axes.get_ylim()
    if not reach or high - low <= 4 * reach:
        return ""
    axes.set_ylim(max(low, shown.min() - reach), min(high, shown.max() + reach))
    return " A band from three or fewer runs off the plot."


def _bars(axes: Any, comparison: Comparison, colours: dict[str, str]) -> str:
    """Mark clusters under the curves, and return the words for it."""
    if comparison.clusters.empty or (comparison.clusters.p >= ALPHA).all():
        return ""
    low, high = axes.get_ylim()
    found = comparison.clusters[comparison.clusters.p < ALPHA]
    for place, (name, rows) in enumerate(found.groupby("condition")):
        heights = np.full(len(rows), low - 0.03 * place * (high - low))
        axes.hlines(heights, rows.start_s, rows.end_s, colours[name], linewidth=3)
    return f" Bars are clusters that differ from {comparison.reference} at p < {ALPHA}."


def _add_tests(report: Report, comparison: Comparison, unit: str, prefix: str) -> None:
    if not comparison.reference:
        return
    clusters, anova = comparison.clusters, comparison.anova
    if clusters.empty:
        report.paragraph(f"No cluster of samples differs from {comparison.reference}.")
    else:
        caption = (
            f"Clusters against {comparison.reference}. p is corrected over time, not over "
            "conditions, and a cluster's edges are only approximate."
        )
        report.table(f"{prefix}clusters", clusters, caption)
    if len(comparison.t_tests):
        caption = f"Paired t-tests of the mean after the onset ({unit}), with 95 % intervals."
        report.table(f"{prefix}t_tests", comparison.t_tests, caption)
    if len(anova):
        found_s = anova.time_s[anova.p_fdr < ALPHA]
        span = f", between {found_s.min():.3g} and {found_s.max():.3g} s" if len(found_s) else ""
        report.paragraph(
            f"The repeated-measures ANOVA finds a difference in {len(found_s)} of {len(anova)} "
            f"samples at a false discovery rate of {ALPHA}{span} ({prefix}anova.csv)."
        )
        report.data(f"{prefix}anova", anova)
