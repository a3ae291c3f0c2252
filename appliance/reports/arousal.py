"""The report of `analyze arousal`."""

from __future__ import annotations

import math
from dataclasses import asdict
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis.arousal import BAND_HZ, GAZE_UNITS, Arousal
from appliance.analysis.arousal_study import ArousalStudy
from appliance.analysis.common_drive import FILTER_S, SMOOTHING_S
from appliance.analysis.subjects import LABELS
from appliance.analysis.trial_fit import CONSENSUS_FILTER
from appliance.reports import wording
from appliance.reports.document import Report, label, new_figure
from appliance.reports.subjects import POINTS_CAPTION, add_left_out, add_tests, draw_subjects

_TITLE = "Arousal by the common-drive model"
_LOST = "Lost time includes blinks and their margins."
_MOST_PANELS = 12
_GAINS = {"smoothed_gain": "smoothed_gain: for comparing", "gain": "gain: as published"}
_SHOWN = ("run", "condition", "trials", "saccades", "gain", "offset", "r2", "smoothed_gain")
_WHICH = (
    "The gain is the model's measure of arousal. Use smoothed_gain to compare conditions and runs. "
    "Use gain only to compare with the authors' program: it shrinks as trials are added, so two "
    "conditions of unequal size differ in it even at equal arousal. Both are relative to the "
    "filter and the sampling rate, so compare two reports only if they share both."
)


def arousal_report(result: Arousal) -> Report:
    """Return the report on one subject."""
    size_unit = wording.unit_name(result.unit, result.measure)
    size = f"{wording.size_name(result.measure)} ({size_unit})"
    colours = wording.colours(sorted(result.fits.condition))
    report = Report(_TITLE)
    report.heading("Were the data good?")
    for warning in (*result.notes, *result.warnings):
        report.warning(warning)
    report.table("runs", result.runs, _LOST, result.runs.columns.drop(LABELS))

    report.heading("Gain")
    report.paragraph(_WHICH)
    caption = "Lines are 95 % intervals, with the filter held fixed. A dotted one has no bounds."
    report.figure("gain", _gains(result, colours), caption)
    caption = f"The offset is the mean pupil ({size_unit}). The file also has the intervals."
    report.table("arousal", result.fits, caption, _SHOWN)
    caption = "The mean response (solid) and the model's (dashed)."
    if not result.consensus.empty:
        caption += " The consensus model's is dotted."
    if result.fits.run.nunique() > _MOST_PANELS:
        caption += f" The first {_MOST_PANELS} runs; curves.csv has all."
    report.figure("responses", _responses(result, colours, size), caption)

    report.heading("Inside the model")
    found = result.filter
    report.facts(
        {
            "Gamma shape k": f"{result.k:.2f}, used as {max(1, round(result.k))}",
            "Filter": f"n = {found.n:.2f}, t_max = {found.t_max_s:.2f} s, "
            f"minimum {found.minimum:.4g} {size_unit}",
        }
    )
    caption = "The smoothed rate and its generator, for each run and condition; and the filter."
    report.figure("model", _inside(result, colours, size), caption)
    _add_comparison(report, result)
    report.data("curves", result.curves)
    report.data("saccades", result.saccades)
    report.data("saccade_response", result.saccade_response)
    report.data("model", wording.settings_table({"k": result.k, **asdict(found)}))
    report.data("settings", wording.settings_table(asdict(result.settings)))
    report.heading("Methods")
    report.paragraph(_methods(result))
    return report


def arousal_study_report(result: ArousalStudy) -> Report:
    """Return the report over observers."""
    report, first = Report(_TITLE), next(iter(result.observers.values()))
    colours, runs = wording.colours(sorted(result.subjects.condition)), result.joined("runs")
    report.heading("Were the data good?")
    add_left_out(report, result.left_out)
    notes = [note for fit in result.observers.values() for note in fit.notes]
    for warning in (*notes, *result.warnings):
        report.warning(warning)
    report.table("runs", runs, _LOST, [*LABELS, *runs.columns.drop(LABELS)])

    report.heading("Gain and offset")
    report.paragraph(
        "The gain is the model's measure of arousal. Each subject's is relative to the depth of "
        "that subject's own filter. The tests take smoothed_gain, because the published gain "
        "shrinks as trials are added."
    )
    size_unit = wording.unit_name(first.unit, first.measure)
    titles = {**_GAINS, "offset": f"offset ({size_unit})"}
    figure, (row,) = new_figure(1, 3)
    for axes, (name, title) in zip(row, titles.items(), strict=True):
        draw_subjects(axes, result.subjects, name, colours=colours)
        axes.set_ylabel(title)
    report.figure("gain", figure, POINTS_CAPTION)
    add_tests(report, "arousal_tests", result.tests)
    report.table("arousal_subjects", result.subjects, "The mean of each subject's runs.")

    report.heading("Saccades, generator and pupil")
    caption = (
        "Means over subjects, with 95 % bands for three or more. The thin lines beside the pupil "
        "are the model's predictions."
    )
    report.figure("responses", _over_subjects(result, colours, _since(first)), caption)
    report.table("models", result.models, "Each subject's k and filter.")
    told = [
        who.cells() | {"warning": w} for who, fit in result.observers.items() for w in fit.warnings
    ]
    report.data("warnings", pd.DataFrame(told, columns=[*LABELS, "warning"]))
    report.data("arousal_means", result.means)
    report.data("arousal", result.joined("fits"))
    for name in ("curves", "saccades", "saccade_response", "consensus", "prediction", "invariance"):
        if len(table := result.joined(name)):
            report.data(name, table)
    report.data("settings", wording.settings_table(asdict(first.settings)))
    report.heading("Methods")
    report.paragraph(
        f"{_methods(first)} Each subject was fitted apart. The mean of a subject's runs was the "
        "unit of the t-tests."
    )
    return report


def _over_subjects(result: ArousalStudy, colours: dict[str, str], since: str) -> Any:
    """Draw the means over subjects, with a colour for each condition and dashes for groups."""
    panels = {
        "saccade_rate_hz": "Saccades (1/s)",
        "generator": "Generator (SD of its noise)",
        "pupil": "Pupil (% from its mean)",
    }
    halves = {
        "generator_fast": "Generator, fast responses",
        "generator_slow": "Generator, slow responses",
    }
    panels |= halves if {*halves} <= {*result.means.signal} else {}
    figure, grid = new_figure(1 + (len(panels) > 3), 3, 2.9 if len(panels) == 3 else 5.2)
    places = dict(zip(panels, grid.flat, strict=False))
    dashes = dict(
        zip(dict.fromkeys(result.means.group), cycle(("-", "--", ":", "-.")), strict=False)
    )
    for (name, group, condition), rows in result.means.groupby(["signal", "group", "condition"]):
        style = {"color": colours[condition], "linestyle": dashes[group]}
        if name == "smoothed":
            places["pupil"].plot(rows.time_s, rows["mean"], linewidth=0.7, **style)
        elif name in places:
            text = label(", ".join(filter(None, (condition, group)))) if name == "pupil" else None
            places[name].plot(rows.time_s, rows["mean"], label=text, **style)
            steady, shade = rows.where(rows.n > 2), {"alpha": 0.13, "linewidth": 0}
            places[name].fill_between(
                rows.time_s, steady.low, steady.high, color=style["color"], **shade
            )
    for name, axes in places.items():
        axes.set(xlabel=since, ylabel=panels[name])
    if len(panels) > 3:
        grid[1, 1].sharey(grid[1, 0])
        grid[1, 0].autoscale()
        grid[1, 2].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def _add_comparison(report: Report, result: Arousal) -> None:
    report.heading("Comparison and prediction")
    if result.consensus.empty:
        report.paragraph(
            "The consensus model is left out: it needs trials with a response_s column, "
            "locked to their onsets."
        )
    else:
        caption = "The consensus model's amplitudes, in the pupil's unit (the boxcar's a second)."
        report.table("consensus", result.consensus, caption, result.consensus.columns.drop(LABELS))
    if result.prediction.empty:
        report.paragraph("Prediction out of sample needs a condition in two runs or tasks.")
        return
    caption = "Each response, predicted with its condition's mean scales in the other tasks."
    report.table("prediction", result.prediction, caption, result.prediction.columns.drop(LABELS))
    if len(result.invariance):
        caption = (
            "ASI is a scale's ratio between tasks, and HSI that of the quotient of two conditions. "
            "Both are 1 if the model holds and arousal is the same."
        )
        report.table("invariance", result.invariance, caption)


def _gains(result: Arousal, colours: dict[str, str]) -> Any:
    figure, (row,) = new_figure(1, 2, 3)
    last = result.fits.run.max()
    for axes, (column, title) in zip(row, _GAINS.items(), strict=True):
        for place, (name, fits) in enumerate(result.fits.groupby("condition")):
            x = fits.run + 0.4 * ((place + 0.5) / len(colours) - 0.5)
            low, high = fits[f"{column}_low"], fits[f"{column}_high"]
            bounded = np.isfinite(high)
            axes.vlines(x[bounded], low[bounded], high[bounded], colours[name])
            for place_x in x[~bounded]:
                axes.axvline(place_x, color=colours[name], linestyle=":")
            named = label(name) if axes is row[0] else None
            axes.plot(x, fits[column], "o", color=colours[name], label=named)
        axes.axhline(0, color="#70757d", linewidth=0.7)
        axes.set(xlabel="Run", ylabel="Gain (no unit)", title=title, xlim=(0.5, last + 0.5))
        axes.set_xticks(np.arange(1, last + 1, math.ceil(last / 10)))
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _responses(result: Arousal, colours: dict[str, str], size: str) -> Any:
    runs = list(result.curves.groupby("run"))[:_MOST_PANELS]
    columns = min(3, len(runs))
    rows = math.ceil(len(runs) / columns)
    figure, grid = new_figure(rows, columns, 0.6 + 2.3 * rows)
    for axes in grid.flat[len(runs) :]:
        axes.remove()
    for axes, (run, curves) in zip(grid.flat, runs, strict=False):
        for name, curve in curves.groupby("condition"):
            for column, style in (("pupil", "-"), ("published", "--"), ("consensus", ":")):
                if column in curve:
                    axes.plot(curve.time_s, curve[column], style, color=colours[name])
        axes.set(title=f"Run {run}", xlabel=_since(result), ylabel=size)
    return figure


def _inside(result: Arousal, colours: dict[str, str], size: str) -> Any:
    figure, ((rate, generator, locked),) = new_figure(1, 3, 2.8)
    for (_, name), curve in result.curves.groupby(["run", "condition"]):
        rate.plot(curve.time_s, curve.saccade_rate_hz, color=colours[name], linewidth=1)
        generator.plot(curve.time_s, curve.generator, color=colours[name], linewidth=1)
    rate.set(xlabel=_since(result), ylabel="Saccades (1/s)")
    generator.set(xlabel=_since(result), ylabel="Generator (SD of its noise)")
    response = result.saccade_response
    locked.plot(response.time_s, response.pupil, color="#70757d", label="deconvolved")
    locked.plot(response.time_s, response["filter"], "--", color="#1b2028", label="filter")
    locked.set(xlabel="Time from a saccade (s)", ylabel=size)
    locked.legend(frameon=False, fontsize="small")
    return figure


def _since(result: Arousal) -> str:
    return f"Time from {label((result.settings.lock or 'onset').removesuffix('_s'))} (s)"


def _methods(result: Arousal) -> str:
    s = result.settings
    unit = GAZE_UNITS.get(result.gaze_unit, result.gaze_unit)
    cut = f"; those over {s.max_amplitude:g}, in {unit}, were left out" * (
        s.max_amplitude < math.inf
    )
    text = (
        f"{wording.cleaning_methods(s.cleaning)}The pupil was band-passed from {BAND_HZ[0]:g} to "
        f"{min(BAND_HZ[1], 0.4 * result.runs.rate_hz.min()):.3g} Hz (zero-phase fourth-order "
        f"Butterworth). Saccades were velocities beyond {s.saccade_threshold_sd:g} median-based "
        f"SDs for 14 ms ({wording.ENGBERT}){cut}. The common-drive model ({wording.BURLINGHAM}) "
        "was fitted to the mean response of each run and condition, with one gamma-Erlang filter, "
        + (
            "given in advance. "
            if s.filter
            else f"fitted to {FILTER_S:g} s of the deconvolved saccade-locked response. "
        )
        + "As published, the saccade rate was not smoothed and its empty samples were set to "
        "2.2e-16; for smoothed_gain it was counted over the time with gaze and no saccade under "
        f"way, and smoothed with a bias-corrected kernel of SD {SMOOTHING_S:g} s, and a run's "
        "conditions were fitted together, each earlier trial at its own gain. Intervals come "
        f"from {s.resamples} bootstrap samples of the trials, with the filter held fixed: by "
        "Fieller's method for smoothed_gain, and as percentiles for the rest."
    )
    if not result.consensus.empty:
        text += (
            " The consensus model had impulses at onset and response and a boxcar between them, "
            f"none negative, through a dilating filter with n = {CONSENSUS_FILTER.n:g} and "
            f"t_max = {CONSENSUS_FILTER.t_max_s:g} s (Hoeks and Levelt 1993)."
        )
    return text
