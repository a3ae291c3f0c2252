"""The report's part on the pupil around events."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis.comparison import Comparison
from appliance.analysis.contrasts import Contrast
from appliance.analysis.events import RATE_BINS, EventResult
from appliance.analysis.statistics import ALPHA, PERMUTATIONS
from appliance.analysis.subjects import LABELS
from appliance.analysis.trials import SHAM
from appliance.reports import wording
from appliance.reports.document import Report, label, new_figure
from appliance.reports.subjects import POINTS_CAPTION, add_left_out, add_tests, draw_subjects

_BAR = 0.075  # of the curves' height, for a row of clusters with its name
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
    report: Report, result: EventResult, title: str = "Pupil around events", prefix: str = ""
) -> None:
    """Add the results. `prefix` goes before each file's name."""
    scale, level = result.settings.epochs.scale, result.level
    size_unit = wording.unit_name(result.unit, result.measure)
    scaled_unit = {"zscore": "z", "percent": "%"}.get(scale, size_unit)
    y_label = f"{wording.size_name(result.measure)} ({scaled_unit})\n{_SCALES[scale][0]}".strip()
    colours = wording.colours(result.summary.condition)
    report.heading(title)
    for warning in result.warnings:
        report.warning(warning)

    # Each view is what its lines tell apart, and what its panels do.
    views = {"pupil": ("condition", level)}
    if level and result.summary[level].nunique() > 1:
        name = "pupil_by_level" if len(colours) > 1 else "pupil"
        views[name] = (level, "condition")
    for name, (lines, panels) in views.items():
        report.figure(f"{prefix}{name}", *_pupil_figure(result, lines, panels, y_label))
    report.table(
        f"{prefix}summary",
        result.summary,
        f"The mean curve from the onset on, and its point furthest from zero ({scaled_unit}).",
    )
    if result.inputs.subject.nunique() > 1:
        figure, ((axes,),) = new_figure()
        each = result.subject_summary
        value = "mean_in_window" if "mean_in_window" in each else "mean_after_onset"
        draw_subjects(
            axes, each if level else each.assign(group=""), value, level or "group", colours
        )
        axes.set_ylabel(y_label)
        caption = f"The mean {_averaged(result)}. {POINTS_CAPTION}"
        report.figure(f"{prefix}subject_summary", figure, caption)
    _add_tests(report, result, scaled_unit, prefix)

    # An axis with nothing on it would look like a fault.
    shown = {
        name: rows
        for name in _SIGNALS
        if (rows := result.means[result.means.signal == name])["mean"].abs().sum()
    }
    if shown:
        levels = list(dict.fromkeys(result.summary[level])) if level else [""]
        figure, grid = new_figure(len(levels), len(shown), 0.6 + 2.2 * len(levels), sharey="col")
        for row, own in zip(grid, levels, strict=True):
            for axes, (name, rows) in zip(row, shown.items(), strict=True):
                _curves(axes, rows[rows[level] == own] if level else rows, "condition", colours)
                axes.set(ylabel=_SIGNALS[name], title=label(own))
        for axes, (name, rows) in zip(grid[0], shown.items(), strict=True):
            if name != "speed":
                axes.set_ylim(0, min(axes.get_ylim()[1], 2 * rows["mean"].max()))
        caption = "What else happened, in the same colours. Rejected epochs count here too."
        report.figure(f"{prefix}behaviour", figure, caption)
    if "blinks_per_s" not in shown:
        report.paragraph("No blink began within an epoch.")
    report.data(f"{prefix}means", result.means)
    report.data(f"{prefix}subject_means", result.subject_means)
    report.data(f"{prefix}subject_summary", result.subject_summary)
    report.data(f"{prefix}epochs", result.epochs)
    report.data(f"{prefix}settings", wording.settings_table(asdict(result.settings)))


def add_running(report: Report, result: EventResult) -> None:
    """Add the pupil while running and while still, if any input has both."""
    if result.running.empty:
        return
    report.heading("Pupil and running")
    table, size_unit = result.running, wording.unit_name(result.unit, result.measure)
    figure, ((axes,),) = new_figure(height_in=2.6)
    axes.plot(["Still", "Running"], table[["pupil_still", "pupil_running"]].T, "o-", c="#0069b0")
    axes.set(xlim=(-1, 2), ylabel=f"{wording.size_name(result.measure)} ({size_unit})")
    report.figure("running", figure, "The mean of each input, outside and inside bouts.")
    caption = "rho is between the pupil and the speed; the threshold is in the speed's unit."
    report.table("running", table, caption, table.columns.drop(LABELS))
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
    if comparison.contrasts:
        between = any(one.second is not None for one in comparison.contrasts)
        text += (
            "Each subject's epochs were averaged first. The contrasts were tested by two-sided "
            f"cluster-based permutation tests (MNE; sum of t over samples with p < {ALPHA}; up to "
            f"{PERMUTATIONS} sign flips{', or shuffles between groups' * between}), and by "
            f"paired{' or Welch' * between} t-tests of the mean {_averaged(result)}, with "
            "Holm's correction within each family of contrasts. "
        )
    if len(comparison.anova):
        text += (
            "Conditions were also compared by a repeated-measures ANOVA at each sample, with "
            "Greenhouse-Geisser and Benjamini-Hochberg corrections. "
        )
    if len(result.running):
        speed = result.settings.running_speed
        text += (
            f"Running was a speed of at least {f'{speed:g}' if speed else 'a tenth of the top one'}"
            " for 1 s or more, with pauses under 1 s ignored. "
        )
    return f"{text}The analysis follows {wording.KRONEMER}, and {wording.MAZZIOTTI}."


def events_report(result: EventResult) -> Report:
    """Return the whole report of `analyze events`."""
    report = Report("Event analysis")
    report.heading("Were the data good?")
    add_left_out(report, result.left_out)
    for note in result.notes:
        report.warning(note)
    caption = "Lost time includes blinks and their margins. Kept are the epochs used."
    named = (result.inputs.subject != result.inputs.source).any()
    shown = result.inputs.columns.drop([] if named else "subject")
    report.table("inputs", result.inputs, caption, shown)
    add_events(report, result)
    add_running(report, result)
    report.heading("Methods")
    report.paragraph(wording.cleaning_methods(result.settings.cleaning) + events_methods(result))
    return report


def _averaged(result: EventResult) -> str:
    window_s = result.settings.test_window_s
    return "from {:g} to {:g} s".format(*window_s) if window_s else "after the onset"


def _pupil_figure(
    result: EventResult, lines: str, panels: str | None, y_label: str
) -> tuple[Any, str]:
    """Draw a line for each value of one column, in a panel for each value of another."""
    pupil, subjects = result.means[result.means.signal == "pupil"], result.inputs.subject.nunique()
    names = list(dict.fromkeys(pupil[panels])) if panels else [""]
    colours = wording.colours(pupil[lines])
    columns = len(names) if len(names) < 4 else 2 if len(names) == 4 else 3
    rows = -(-len(names) // columns)
    figure, grid = new_figure(rows, columns, 3.8 if rows == 1 else 2.7 * rows, sharey=True)
    for axes, name in zip(grid.flat, names, strict=False):
        _curves(axes, pupil[pupil[panels] == name] if panels else pupil, lines, colours)
        axes.set_title(label(name), fontsize="medium")
        if window_s := result.settings.test_window_s:
            axes.axvspan(*window_s, color="0.94", zorder=0)
    for axes in grid.flat[len(names) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel(y_label)
    cut, (low, high) = _keep_means_readable(grid[0, 0], pupil), grid[0, 0].get_ylim()
    bars = 0
    for axes, name in zip(grid.flat, names, strict=False):
        own = [
            one
            for one in result.comparison.contrasts
            if (
                one.condition == name and not one.level
                if lines != "condition"
                else one.level == name
            )
        ]
        bars = max(bars, _bars(axes, result.comparison, own, colours, low, high - low))
    grid[0, 0].set_ylim(low - _BAR * (bars + 0.5) * (high - low) * bool(bars), high)
    drawn = {
        line.get_label(): line for axes in grid.flat for line in axes.get_legend_handles_labels()[0]
    }
    figure.legend(drawn.values(), drawn, loc="outside right upper", frameon=False)
    fewest, most = int(result.summary.subjects.min()), int(result.summary.subjects.max())
    each = f"{fewest} to {most}" if fewest < most else most
    over = f"{each} subject{'s' * (most > 1)}" if subjects > 1 else "epochs"
    caption = f"Means with 95 % confidence bands over {over}.{cut}"
    caption += " The test window is shaded." * bool(result.settings.test_window_s)
    return figure, caption + f" Bars are clusters with p < {ALPHA}." * bool(bars)


def _curves(axes: Any, means: pd.DataFrame, lines: str, colours: dict[str, str]) -> None:
    for name, rows in means.groupby(lines, sort=False):
        # Samples that no epoch has are absent from the table; the line must break there.
        gaps = np.flatnonzero(np.diff(rows.time_s) > 1.5 * rows.time_s.diff().min()) + 1
        columns = rows[["time_s", "mean", "low", "high"]].to_numpy()
        time_s, mean, low, high = np.insert(columns, gaps, np.nan, 0).T
        axes.plot(time_s, mean, wording.line_style(name), color=colours[name], label=label(name))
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


def _bars(
    axes: Any,
    comparison: Comparison,
    contrasts: list[Contrast],
    colours: dict[str, str],
    top: float,
    height: float,
) -> int:
    """Mark the clusters of some contrasts under the curves, and return how many rows they take."""
    count, clusters = 0, comparison.clusters
    # A sham against its own kind as the reference is the sham's own test over again.
    mirrors = {
        f"{one.condition}{SHAM} - {one.condition}" for one in contrasts if one.family == "sham"
    }
    for one in contrasts:
        found = clusters[(clusters.contrast == one.name) & (clusters.p < ALPHA)]
        name = one.name.removesuffix(f" ({one.level})")
        if len(found) and name not in mirrors:
            count += 1
            y, colour = top - _BAR * count * height, colours.get(one.condition, "#1b2028")
            axes.hlines(np.full(len(found), y), found.start_s, found.end_s, colour, linewidth=3)
            name = name.removeprefix(f"{one.condition}: ")
            place = {"xycoords": axes.get_yaxis_transform(), "textcoords": "offset points"}
            axes.annotate(label(name), (0, y), (3, 3), color=colour, fontsize="x-small", **place)
    return count


def _add_tests(report: Report, result: EventResult, unit: str, prefix: str) -> None:
    comparison = result.comparison
    if not comparison.contrasts:
        return
    clusters, anova = comparison.clusters, comparison.anova
    caption = f"The mean {_averaged(result)} ({unit})."
    add_tests(report, f"{prefix}t_tests", comparison.t_tests, caption)
    if clusters.empty:
        report.paragraph("No contrast has a cluster of samples that differ.")
    else:
        caption = (
            "Clusters, with the least p first. p is corrected over time, not over contrasts, and a "
            "cluster's edges are only approximate."
        )
        shown = ["contrast", "start_s", "end_s", "t_sum", "p"]
        report.table(f"{prefix}clusters", clusters.sort_values("p", kind="stable"), caption, shown)
        report.data(f"{prefix}clusters", clusters)
    if anova.empty:
        return
    for name, rows in anova.groupby(result.level, sort=False) if result.level else [("", anova)]:
        found_s = rows.time_s[rows.p_fdr < ALPHA]
        span = f", between {found_s.min():.3g} and {found_s.max():.3g} s" if len(found_s) else ""
        report.paragraph(
            f"The repeated-measures ANOVA{name and f' in {name}'} finds a difference in "
            f"{len(found_s)} of {len(rows)} samples at a false discovery rate of {ALPHA}{span} "
            f"({prefix}anova.csv)."
        )
    report.data(f"{prefix}anova", anova)
