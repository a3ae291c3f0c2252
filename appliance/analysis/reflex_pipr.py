"""The post-illumination pupil response. `docs/guides/reflex.md` defines its figures."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from appliance.analysis.reflex_trials import RESPONSES, ReflexSettings, Trial
from appliance.analysis.subjects import LABELS

SETTINGS = ReflexSettings(baseline_s=5.0, velocity_sd=3.0)
PAPER_DURATION_S = 1.0
COLOURS = ("blue", "red")
DIFFERENCE = "blue less red"
# Seconds after the light goes off.
WINDOWS_S = {
    "pipr_6s_percent": (5.5, 6.5),
    "early_area_percent_s": (0.0, 10.0),
    "late_area_percent_s": (10.0, 30.0),
}
_MOST_LOST = 0.5
_ENDINGS = ("", *(f" {response}" for response in RESPONSES))


def colour_of(condition: str) -> str:
    """Return a condition's name in small letters, without "direct" or "consensual"."""
    name = condition.lower()
    return next((name.removesuffix(one) for one in _ENDINGS[1:] if name.endswith(one)), name)


def pipr_row(trial: Trial) -> dict[str, object]:
    """Return a trial's row. A figure is positive while the pupil is smaller than its baseline."""
    if (off_s := trial.light.duration_s) is None:
        light = replace(trial.light, duration_s=(off_s := PAPER_DURATION_S))
        trial = replace(trial, light=light)
    figures = {"baseline": trial.baseline, **dict.fromkeys(WINDOWS_S, math.nan)}
    notes = []
    for name, (start_s, end_s) in () if trial.problem else WINDOWS_S.items():
        span_s, when = (off_s + start_s, off_s + end_s), f"{start_s:g} to {end_s:g} s"
        rows, step_s = trial.between(*span_s), trial.time_s[1] - trial.time_s[0]
        if trial.time_s[-1] + 1.5 * step_s < span_s[1] or not rows.any():
            notes.append(f"the trial is too short for {when}")
        elif trial.missing[rows].mean() > _MOST_LOST:
            notes.append(f"the pupil was lost for most of {when}")
        else:
            seen = np.isfinite(trial.size)
            size = np.interp(trial.time_s[rows], trial.time_s[seen], trial.size[seen])
            percent = 100 * (1 - float(size.mean()) / trial.baseline)
            figures[name] = percent * (end_s - start_s if name.endswith("_s") else 1)
    return trial.row(figures, notes)


def pipr_summary(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Return each condition's mean, and blue less red, for each source and each subject in it."""
    summary = []
    inputs: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for row in rows:
        inputs.setdefault((row["source"], row["subject"]), []).append(row)
    for (source, _), own in inputs.items():
        means = {
            name: _means([row for row in own if row["condition"].lower() == name])
            for name in dict.fromkeys(row["condition"].lower() for row in own)
        }
        for ending in _ENDINGS:
            blue, red = (means.get(colour + ending) for colour in COLOURS)
            if blue and red:
                less = {name: round(blue[name] - red[name], 6) for name in WINDOWS_S}
                means[DIFFERENCE + ending] = less | {"trials": blue["trials"] + red["trials"]}
        labels = {name: own[0][name] for name in LABELS}
        summary += [
            {"source": source, "condition": name, **mean, **labels} for name, mean in means.items()
        ]
    return summary


def _means(rows: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    values = {name: [r[name] for r in rows if not math.isnan(r[name])] for name in WINDOWS_S}
    means = {name: round(float(np.mean(v)), 6) if v else math.nan for name, v in values.items()}
    return {"trials": max(map(len, values.values())), **means}
