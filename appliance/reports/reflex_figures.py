"""Figures of the light reflex and the post-illumination response."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from appliance.analysis.cleaning import Floats
from appliance.analysis.reflex_pipr import PAPER_DURATION_S
from appliance.analysis.reflex_study import Measured, ReflexResult
from appliance.analysis.reflex_trials import SHOWN_AFTER_S, Trial
from appliance.reports.document import label, new_figure
from appliance.reports.subjects import draw_subjects

_NAMED = {"blue": "#0069b0", "red": "#c62828"}
_NAMED |= {f"{name} direct": colour for name, colour in _NAMED.items()}
_NAMED |= {"blue consensual": "#56b4e9", "red consensual": "#ef8a80"}
_OTHERS = ("#1b2028", "#c25a00", "#00805e", "#b8337f", "#6a51a3", "#8c6d1f")
_LIGHT, _FLAGGED = "#f6e3a1", "#b3261e"
_POINTS = 600
_MOST_LINES = 200
_TIME = "Time from the light's onset (s)"
_CHANGE = "Change from baseline (%)"


def curves_figure(result: ReflexResult) -> Any:
    """Draw one subject's trials or several subjects' means, in their unit and from baseline."""
    trials = [one for one in result.trials if not one.problem]
    plr = result.kind == "plr"
    in_unit = plr and len({one.unit for one in trials}) == 1
    figure, (row,) = new_figure(1, 1 + in_unit, 3.2 if plr else 3.8)
    end_s = max(one.light.duration_s or 1 for one in trials) + SHOWN_AFTER_S if plr else math.inf
    for axis in row:
        relative = axis is row[-1]
        _light(axis, trials)
        if result.subjects.subject.nunique() > 1:
            _subject_means(axis, result, end_s, relative)
        else:
            _overlay(axis, trials, end_s, relative)
        axis.set(xlabel=_TIME, ylabel=_CHANGE if relative else _size_label(trials))
    for off_s in () if plr else {one.light.duration_s or PAPER_DURATION_S for one in trials}:
        row[0].axvline(off_s + 6, color="0.4", linestyle="--", linewidth=0.8)
    return figure


def subjects_figure(result: ReflexResult, titles: Mapping[str, str]) -> Any:
    """Draw each subject's point, in a panel for each figure that `titles` names."""
    rows = math.ceil(len(titles) / 3)
    figure, axes = new_figure(rows, min(3, len(titles)), height_in=0.4 + 2.4 * rows)
    colours = _colours(sorted(set(result.subjects.condition)))
    for axis, (name, title) in zip(axes.flat, titles.items(), strict=False):
        draw_subjects(axis, result.subjects, name, colours=colours)
        axis.set_ylabel(title)
    for axis in axes.flat[len(titles) :]:
        axis.set_visible(False)
    return figure


def trial_panels(drawn: Sequence[Measured], with_source: bool) -> Any:
    """Draw each trial with the points that its parameters come from, and what is amiss with it."""
    columns = min(3, len(drawn))
    rows = math.ceil(len(drawn) / columns)
    figure, axes = new_figure(rows, columns, height_in=0.8 + 1.9 * rows)
    for axis, (trial, row) in zip(axes.flat, drawn, strict=False):
        _light(axis, [trial])
        lines = [f"{trial.source[-30:]}"] * with_source + [f"{trial.name} {trial.light.condition}"]
        lines += [row["problem"]] * bool(row["problem"])
        colour = _FLAGGED if row["problem"] else "k"
        axis.set_title("\n".join(map(label, lines)), fontsize="small", color=colour)
        if not np.isfinite(trial.size).any():
            axis.text(0.5, 0.5, "no pupil", ha="center", transform=axis.transAxes)
            axis.set_yticks([])
            continue
        axis.plot(trial.time_s, trial.size, ":", color=_OTHERS[0], linewidth=1)
        measured = np.where(trial.missing, np.nan, trial.size)
        axis.plot(trial.time_s, measured, color=_OTHERS[0], linewidth=1.2)
        if not trial.problem:
            axis.axhline(trial.baseline, color="0.5", linestyle="--", linewidth=0.8)
        if "latency_s" in row:
            peak_s = row["time_to_peak_s"]
            for marker, at_s in {
                "v": row["latency_s"],
                "o": peak_s,
                "s": peak_s + row["t75_s"],
            }.items():
                axis.plot(
                    at_s, _at(trial, np.array([at_s])), marker, color=_OTHERS[1], markersize=5
                )
    for axis in axes.flat[len(drawn) :]:
        axis.set_visible(False)
    figure.supxlabel(_TIME, fontsize="medium")
    figure.supylabel(_size_label([trial for trial, _ in drawn]), fontsize="medium")
    return figure


def _colours(names: Sequence[str]) -> dict[str, str]:
    others = cycle(_OTHERS)
    return {name: _NAMED.get(name.lower()) or next(others) for name in names}


def _subject_means(axis: Any, result: ReflexResult, end_s: float, relative: bool) -> None:
    """Draw each subject's mean curve, and each group's.

    Colour tells conditions apart and dashes groups; with one condition, colour tells groups.
    """
    each, means = (one[one.time_s <= end_s] for one in (result.subject_means, result.means))
    groups, conditions = list(dict.fromkeys(means.group)), sorted(set(means.condition))
    colours = _colours(conditions if len(conditions) > 1 else groups)
    dashes = dict(
        zip(groups, cycle(("-", "--", ":", "-.") if conditions[1:] else "-"), strict=False)
    )
    for (group, condition), band in means.groupby(["group", "condition"], sort=False):
        own = each[(each.group == group) & (each.condition == condition)]
        value = "change_percent" if relative else "size"
        curves = own.pivot(index="time_s", columns="subject", values=value).reindex(band.time_s)
        name = ", ".join(filter(None, (condition, group))) or "all"
        style = {"color": colours[condition if conditions[1:] else group], "ls": dashes[group]}
        axis.plot(curves, alpha=0.25, linewidth=0.6, **style)
        axis.plot(
            curves.mean(axis=1), linewidth=2, label=f"{label(name)} ({curves.shape[1]})", **style
        )
        if relative:
            steady = band.where(band.n > 2)
            shade = {"color": style["color"], "alpha": 0.13, "linewidth": 0}
            axis.fill_between(band.time_s, steady.low, steady.high, **shade)
    if relative:
        axis.legend(frameon=False, loc="lower right")


def _overlay(axis: Any, trials: Sequence[Trial], end_s: float, relative: bool) -> None:
    time_s = _grid(trials, end_s)
    names = list(dict.fromkeys(one.light.condition for one in trials))
    means = []
    for name, colour in _colours(names).items():
        own = [one for one in trials if one.light.condition == name]
        sizes = np.array([_at(one, time_s) for one in own])
        if relative:
            sizes = 100 * (sizes / np.array([[one.baseline] for one in own]) - 1)
        alpha = max(0.12, min(0.45, 3 / len(own)))
        axis.plot(time_s, sizes[:_MOST_LINES].T, color=colour, alpha=alpha, linewidth=0.7)
        count = np.isfinite(sizes).sum(axis=0)
        mean = np.nansum(sizes, axis=0) / np.where(count > len(own) / 2, count, np.nan)
        means += axis.plot(time_s, mean, color=colour, linewidth=2)
    if relative and any(names) and len(names) <= len(_OTHERS) + len(_NAMED):
        labels = [label(name) or "no condition" for name in names]
        axis.legend(means, labels, frameon=False, loc="lower right")


def _light(axis: Any, trials: Sequence[Trial]) -> None:
    axis.axvline(0, color="#c9a227", linewidth=0.8)
    if duration_s := min(one.light.duration_s or 0 for one in trials):
        axis.axvspan(0, duration_s, color=_LIGHT, linewidth=0)


def _grid(trials: Sequence[Trial], end_s: float) -> Floats:
    start_s = min(one.time_s[0] for one in trials)
    return np.linspace(start_s, min(end_s, max(one.time_s[-1] for one in trials)), _POINTS)


def _at(trial: Trial, time_s: Floats) -> Floats:
    return np.asarray(np.interp(time_s, trial.time_s, trial.size, left=np.nan, right=np.nan))


def _size_label(trials: Sequence[Trial]) -> str:
    units = {one.unit for one in trials}
    name = "Size" if any(one.measure == "unknown" for one in trials) else "Diameter"
    return f"{name} ({units.pop()})" if len(units) == 1 and "unknown" not in units else name
