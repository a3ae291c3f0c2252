"""Figures of the light reflex and the post-illumination response."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from appliance.analysis.cleaning import Floats
from appliance.analysis.reflex_pipr import PAPER_DURATION_S
from appliance.analysis.reflex_trials import Trial
from appliance.reports.document import new_figure

_NAMED = {"blue": "#0069b0", "red": "#c62828"}
_OTHERS = ("#1b2028", "#c25a00", "#00805e", "#b8337f", "#6a51a3", "#8c6d1f")
_LIGHT = "#f6e3a1"
_PLR_AFTER_S = 9.0
_POINTS = 600
_MOST_LINES = 200
_TIME = "Time from the light's onset (s)"


def plr_figure(trials: Sequence[Trial]) -> Any:
    """Draw the trials in their unit, if they share one, and as a change from baseline."""
    units = {one.unit for one in trials}
    figure, axes = new_figure(1, 2 if len(units) == 1 else 1)
    end_s = max(one.light.duration_s or 1 for one in trials) + _PLR_AFTER_S
    if len(units) == 1:
        _overlay(axes[0, 0], trials, end_s, relative=False)
    _overlay(axes[0, -1], trials, end_s, relative=True)
    return figure


def pipr_figure(trials: Sequence[Trial]) -> Any:
    """Draw the trials as a change from baseline."""
    figure, axes = new_figure(height_in=3.8)
    _overlay(axes[0, 0], trials, math.inf, relative=True)
    for off_s in {one.light.duration_s or PAPER_DURATION_S for one in trials}:
        axes[0, 0].axvline(off_s + 6, color="0.4", linestyle="--", linewidth=0.8)
    return figure


def plr_panels(drawn: Sequence[tuple[Trial, Mapping[str, Any]]]) -> Any:
    """Draw each trial with the points that its parameters come from."""
    columns = min(3, len(drawn))
    rows = math.ceil(len(drawn) / columns)
    figure, axes = new_figure(rows, columns, height_in=0.8 + 1.8 * rows)
    for axis, (trial, row) in zip(axes.flat, drawn, strict=False):
        recovered_s = row["time_to_peak_s"] + row["t75_s"]
        end_s = np.nanmax([(trial.light.duration_s or 1) + _PLR_AFTER_S, recovered_s + 1])
        time_s = _grid([trial], float(end_s))
        size = _at(trial, time_s)
        lost = np.interp(time_s, trial.time_s, trial.missing) > 0.5
        _light(axis, [trial])
        axis.plot(time_s, np.where(lost, np.nan, size), color=_OTHERS[0], linewidth=1.2)
        axis.plot(time_s, np.where(lost, size, np.nan), ":", color=_OTHERS[0], linewidth=1)
        axis.axhline(trial.baseline, color="0.5", linestyle="--", linewidth=0.8)
        marks = {"v": row["latency_s"], "o": row["time_to_peak_s"], "s": recovered_s}
        for marker, at_s in marks.items():
            axis.plot(at_s, _at(trial, np.array([at_s])), marker, color=_OTHERS[1], markersize=5)
        title = f"{trial.name} {trial.light.condition}"[:36]
        axis.set_title(title, fontsize="medium", parse_math=False)
    for axis in axes.flat[len(drawn) :]:
        axis.set_visible(False)
    figure.supxlabel(_TIME, fontsize="medium")
    figure.supylabel(_size_label([trial for trial, _ in drawn]), fontsize="medium")
    return figure


def _overlay(axis: Any, trials: Sequence[Trial], end_s: float, relative: bool) -> None:
    time_s, others = _grid(trials, end_s), cycle(_OTHERS)
    names = list(dict.fromkeys(one.light.condition for one in trials))
    _light(axis, trials)
    means = []
    for name in names:
        own = [one for one in trials if one.light.condition == name]
        sizes = np.array([_at(one, time_s) for one in own])
        if relative:
            sizes = 100 * (sizes / np.array([[one.baseline] for one in own]) - 1)
        colour = _NAMED.get(name.lower()) or next(others)
        alpha = max(0.12, min(0.45, 3 / len(own)))
        axis.plot(time_s, sizes[:_MOST_LINES].T, color=colour, alpha=alpha, linewidth=0.7)
        count = np.isfinite(sizes).sum(axis=0)
        mean = np.nansum(sizes, axis=0) / np.where(count > len(own) / 2, count, np.nan)
        means += axis.plot(time_s, mean, color=colour, linewidth=2)
    if relative and any(names) and len(names) <= len(_OTHERS) + len(_NAMED):
        labels = [name[:30].replace("$", r"\$") or "no condition" for name in names]
        axis.legend(means, labels, frameon=False, loc="lower right")
    axis.set(xlabel=_TIME, ylabel="Change from baseline (%)" if relative else _size_label(trials))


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
