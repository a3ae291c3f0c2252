"""Light responses summed up: for each input, for each subject, and between subjects."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from appliance.analysis import reflex_pipr, reflex_plr
from appliance.analysis.cleaning import Floats
from appliance.analysis.contrasts import Pair, compare_figures
from appliance.analysis.epochs import mean_band, mean_of
from appliance.analysis.reflex_trials import SHOWN_AFTER_S, ReflexSettings, Trial
from appliance.analysis.subjects import LABELS, Subject, subjects_of

FIGURES = {"plr": list(reflex_plr.FIGURES), "pipr": list(reflex_pipr.WINDOWS_S)}
CURVE_HZ = {"plr": 50, "pipr": 10}
_UNITLESS = ["constriction_percent", "latency_s", "t75_s", "time_to_peak_s"]
_TRIALS_AT_ONCE = 50

Measured = tuple[Trial, dict[str, Any]]
"""A trial, thinned to the rate of its curve, and its row of figures."""


@dataclass(frozen=True)
class ReflexResult:
    """The tables of `analyze plr` or `analyze pipr`, whichever `kind` names.

    `table` has a row for each of the `trials`, `summary` for each input and condition, and
    `subjects` for each subject and condition. `subject_means` and `means` are curves.
    """

    kind: str
    trials: list[Trial]
    table: pd.DataFrame
    summary: pd.DataFrame
    subjects: pd.DataFrame
    subject_means: pd.DataFrame
    means: pd.DataFrame
    tests: pd.DataFrame
    warnings: list[str]
    settings: ReflexSettings
    left_out: pd.DataFrame = field(default_factory=pd.DataFrame)

    def curves(self) -> Iterator[pd.DataFrame]:
        """Yield every trial's curve as one long table, in parts."""
        names = ["source", "record", "trial", "condition", *LABELS, "unit"]
        for start in range(0, len(self.trials), _TRIALS_AT_ONCE):
            part = self.trials[start : start + _TRIALS_AT_ONCE]
            rows = np.repeat(np.arange(len(part)) + start, [len(one.time_s) for one in part])
            yield (
                self.table[names]
                .iloc[rows]
                .assign(
                    time_s=np.concatenate([one.time_s for one in part]),
                    size=np.concatenate([one.size for one in part]).round(5),
                    change_percent=np.concatenate([change_percent(one) for one in part]).round(3),
                    measured=1 * ~np.concatenate([one.missing for one in part]),
                )
            )


def change_percent(trial: Trial) -> Floats:
    """Return a trial's size as the change from its baseline."""
    return 100 * (trial.size / trial.baseline - 1)


def measure(kind: str, trial: Trial) -> Measured:
    """Work out a trial's figures, and keep only as much of it as the curves need."""
    if kind == "pipr":
        return trial.thinned(CURVE_HZ[kind], math.inf), reflex_pipr.pipr_row(trial)
    row: dict[str, Any] = reflex_plr.plr_row(trial)
    ends_s = [_shown_s(trial), row["time_to_peak_s"] + row["t75_s"] + 1]
    return trial.thinned(CURVE_HZ[kind], float(np.nanmax(ends_s))), row


def _shown_s(trial: Trial) -> float:
    return (trial.light.duration_s or 1) + SHOWN_AFTER_S


def summarise(
    kind: str,
    measured: Sequence[Measured],
    settings: ReflexSettings,
    contrasts: Sequence[Pair] = (),
) -> ReflexResult:
    """Sum up trials within each subject, and test conditions and groups across subjects."""
    trials, rows = [one for one, _ in measured], [row for _, row in measured]
    table, figures, warnings = pd.DataFrame(rows), FIGURES[kind], _warnings(kind, trials)
    if kind == "plr":
        summary = _centres(table, ["source", "condition", "unit", *LABELS], kind)
        summary = summary[[*summary.columns.drop(LABELS), *LABELS]]
        if table.unit.nunique() > 1:
            figures = _UNITLESS
            warnings.append("The inputs have different units, so subjects' sizes are not compared.")
        named = table
    else:
        summary = pd.DataFrame(reflex_pipr.pipr_summary(rows))
        named = table.assign(condition=table.condition.str.lower())
        contrasts = [(_as_named(a, named), _as_named(b, named)) for a, b in contrasts]
    subjects = subjects_of(one.labels for one in trials)
    each = _centres(named, ["subject", "condition"], kind)[
        ["subject", "condition", "trials", *figures]
    ]
    each = pd.DataFrame([one.cells() for one in subjects]).merge(each, on="subject")
    tests, doubts = compare_figures(each, figures, subjects, contrasts, bool(trials[0].labels.line))
    usable = [(t, name) for t, name in zip(trials, named.condition, strict=True) if not t.problem]
    if kind == "plr":  # only slow trials are kept for longer, and their mean would mislead
        usable = [(one.thinned(CURVE_HZ[kind], _shown_s(one)), name) for one, name in usable]
    curves = _mean_curves(usable, subjects, CURVE_HZ[kind])
    return ReflexResult(
        kind, trials, table, summary, each, *curves, tests, warnings + doubts, settings
    )


def _as_named(name: str, table: pd.DataFrame) -> str:
    return name.lower() if name.lower() in {*table.condition} else name


def _centres(table: pd.DataFrame, keys: list[str], kind: str) -> pd.DataFrame:
    """Return the median PLR or the mean PIPR of each set of trials, and how many it rests on."""
    groups = table.groupby(keys, sort=False)[FIGURES[kind]]
    centres, counts = groups.agg("median" if kind == "plr" else "mean").round(6), groups.count()
    centres.insert(0, "trials", counts.peak_constriction if kind == "plr" else counts.max(axis=1))
    return centres.reset_index()


def _mean_curves(
    trials: Sequence[tuple[Trial, str]], subjects: Sequence[Subject], rate_hz: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each subject's mean curves, and each group's with a band.

    The band is over subjects, or over trials if there is one subject.
    """
    if not trials:
        return pd.DataFrame(), pd.DataFrame()
    first = round(rate_hz * min(one.time_s[0] for one, _ in trials))
    time_s = (
        np.arange(first, round(rate_hz * max(one.time_s[-1] for one, _ in trials)) + 1) / rate_hz
    )

    def stacked(own: Sequence[Trial], curves: Iterable[Floats]) -> Floats:
        rows = np.full((len(own), len(time_s)), np.nan)
        for row, trial, curve in zip(rows, own, curves, strict=True):
            row[round(rate_hz * trial.time_s[0]) - first :][: len(curve)] = curve
        return _blank_sparse_times(rows)

    sets: dict[str, dict[str, list[Trial]]] = {one.id: {} for one in subjects}
    for trial, condition in trials:
        sets[trial.labels.subject].setdefault(condition, []).append(trial)
    by_subject, means = [], []
    bands: dict[Pair, list[Floats]] = {}
    for subject in subjects:
        for condition, own in sets[subject.id].items():
            changes = stacked(own, map(change_percent, own))
            one_unit = len({one.unit for one in own}) == 1
            size = mean_of(stacked(own, (one.size for one in own)), 0) if one_unit else np.nan
            key = subject.cells() | {"condition": condition, "time_s": time_s}
            mean = mean_of(changes, 0)
            by_subject.append(pd.DataFrame(key | {"size": size, "change_percent": mean}))
            rows = bands.setdefault((subject.group, condition), [])
            rows += [mean] if len(subjects) > 1 else list(changes)
    for (group, condition), rows in bands.items():
        key = {"group": group, "condition": condition, "time_s": time_s}
        means.append(pd.DataFrame(key | mean_band(_blank_sparse_times(np.array(rows)))))
    return (
        pd.concat(by_subject).dropna(subset="change_percent").round(5).reset_index(drop=True),
        pd.concat(means).dropna(subset="mean").round(5).reset_index(drop=True),
    )


def _blank_sparse_times(rows: Floats) -> Floats:
    """Blank the times that half of the rows or more lack: a mean would jump there."""
    return np.where(np.isfinite(rows).sum(0) > len(rows) / 2, rows, np.nan)


def _warnings(kind: str, trials: Sequence[Trial]) -> list[str]:
    """Return what the figures assume or leave out."""
    pipr = kind == "pipr"
    conditions = {reflex_pipr.colour_of(one.light.condition) for one in trials}
    checks = [
        (
            any(one.measure == "unknown" for one in trials),
            "Sizes were used as they are, since the file does not say whether they are diameters "
            "or areas. For areas, give --measure area: they are then turned into diameters.",
        ),
        (
            pipr and any(one.light.duration_s is None for one in trials),
            f"The light was taken to last {reflex_pipr.PAPER_DURATION_S:g} s. "
            "If it did not, give --duration.",
        ),
        (
            pipr and not {*reflex_pipr.COLOURS} <= conditions,
            "Blue less red needs trials of both. Name them in order, as in --conditions blue,red.",
        ),
    ]
    return [words for applies, words in checks if applies]
