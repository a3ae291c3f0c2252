"""Sums up the epochs of several inputs: within each subject, and then over subjects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from appliance.analysis.cleaning import Flags, Floats
from appliance.analysis.contrasts import Pair
from appliance.analysis.epochs import Sums, mean_band, mean_of
from appliance.analysis.subjects import LABELS, NONE, Labels, Subject
from appliance.core.errors import InputError, listed

MAX_LEVELS = 12


@dataclass
class Totals:
    """All that is kept of the inputs. `sums` is by signal, subject, condition and level.

    Tables hold the level in the column `level_` until it gets the name of its field.
    """

    time_s: dict[str, Floats] = field(default_factory=dict)
    sums: dict[tuple[str, str, str, str], Sums] = field(default_factory=dict)
    labels: list[Labels] = field(default_factory=list)
    epochs: list[pd.DataFrame] = field(default_factory=list)
    inputs: list[dict[str, object]] = field(default_factory=list)
    running: list[dict[str, object]] = field(default_factory=list)
    bouts: list[pd.DataFrame] = field(default_factory=list)
    seeds: list[tuple[str, Mapping[str, int]]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def levels_in_order(levels: pd.Series, column: str | None) -> list[str]:
    """Return blocks, groups and sessions as they first came, and a field's values sorted."""
    found = list(dict.fromkeys(levels))
    if len(found) > MAX_LEVELS:
        raise InputError(
            f"{column} has {len(found)} values, over the limit of {MAX_LEVELS}: "
            f"{listed(found, 5)}. Split by a field with fewer."
        )
    if column not in ("block", *LABELS):
        numbers = pd.to_numeric(pd.Series(found), errors="coerce").fillna(np.inf)
        found = [name for _, name in sorted(zip(numbers, found, strict=True))]
    return sorted(found, key=lambda name: name == NONE)


def average(
    totals: Totals, cells: Sequence[Pair], subjects: Sequence[Subject]
) -> tuple[pd.DataFrame, pd.DataFrame, dict[Pair, Floats]]:
    """Return the means with their bands, each subject's pupil, and that as arrays."""
    means, by_subject, curves = [], [], {}
    for name, time_s in totals.time_s.items():
        none = Sums.of(np.empty((0, len(time_s))))
        for condition, level in cells:
            sums = [totals.sums.get((name, one.id, condition, level), none) for one in subjects]
            each = np.array([one.mean for one in sums])
            key, split = {"condition": condition, "time_s": time_s}, {"level_": level}
            band = mean_band(each) if len(subjects) > 1 else sums[0].band()
            means.append(pd.DataFrame({"signal": name, **key, **band, **split}))
            if name == "pupil":
                curves[condition, level] = each
                by_subject += [
                    pd.DataFrame({"subject": one.id, **key, "pupil": curve} | one.cells() | split)
                    for one, curve in zip(subjects, each, strict=True)
                ]
    return (
        pd.concat(means).dropna(subset="mean").reset_index(drop=True),
        pd.concat(by_subject).dropna(subset="pupil").reset_index(drop=True),
        curves,
    )


def summarise(epochs: pd.DataFrame, means: pd.DataFrame) -> pd.DataFrame:
    """Return `summary.csv`: a row for each condition and level."""
    rows = []
    after = means[(means.signal == "pupil") & (means.time_s >= 0)]
    for (level, condition), curve in after.groupby(["level_", "condition"], sort=False):
        own = epochs[(epochs.condition == condition) & (epochs.level_ == level)]
        kept, peak = own[own.rejected == ""], curve.loc[curve["mean"].abs().idxmax()]
        counts = (kept.subject.nunique(), len(own), len(kept))
        rows.append((condition, *counts, curve["mean"].mean(), peak["mean"], peak.time_s, level))
    columns = ["condition", "subjects", "onsets", "kept", "mean_after_onset", "peak", "peak_s"]
    return pd.DataFrame(rows, columns=[*columns, "level_"])


def summarise_subjects(
    lag_s: Floats,
    curves: Mapping[Pair, Floats],
    subjects: Sequence[Subject],
    kept: pd.DataFrame,
    window: Flags | None,
) -> pd.DataFrame:
    """Return the values that the t-tests take: a row for each subject, condition and level."""
    counts, rows = kept.groupby(["subject", "condition", "level_"]).size(), []
    spans = {"mean_after_onset": lag_s >= 0} | (
        {} if window is None else {"mean_in_window": window}
    )
    for (condition, level), each in curves.items():
        for subject, curve in zip(subjects, each, strict=True):
            if count := counts.get((subject.id, condition, level)):
                row = {"condition": condition, "kept": count, "level_": level}
                means = {name: float(mean_of(curve[span], 0)) for name, span in spans.items()}
                rows.append(subject.cells() | row | means)
    return pd.DataFrame(rows)
