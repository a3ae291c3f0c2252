"""Compares conditions across subjects, from each subject's mean curves."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from appliance.analysis import statistics
from appliance.analysis.cleaning import Flags, Floats
from appliance.analysis.epochs import mean_of

BASELINE = "its baseline"


@dataclass(frozen=True)
class Comparison:
    """Each condition against `reference`. The tables are empty where no test was possible."""

    reference: str = ""
    clusters: pd.DataFrame = field(default_factory=pd.DataFrame)
    t_tests: pd.DataFrame = field(default_factory=pd.DataFrame)
    anova: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: list[str] = field(default_factory=list)


def compare(time_s: Floats, curves: dict[str, Floats], reference: str, base: Flags) -> Comparison:
    """`curves` has subjects by time for each condition, with NaN for a subject who lacks it.

    A single condition is compared, after the baseline, with its own mean in the baseline.
    """
    if len(curves) == 1:
        ((name, rows),) = curves.items()
        if not base.any() or base[-1]:
            return Comparison(warnings=["One condition and no baseline leave nothing to test."])
        later = time_s > time_s[base][-1]
        level = np.repeat(mean_of(rows[:, base], 1)[:, None], later.sum(), 1)
        time_s, curves, reference = time_s[later], {name: rows[:, later], BASELINE: level}, BASELINE
    warnings, clusters, means = [], [], {}
    for name, rows in curves.items():
        if name == reference:
            continue
        differences = rows - curves[reference]
        differences = differences[np.isfinite(differences).any(1)]
        if len(differences) < statistics.LEAST_FOR_CLUSTERS:
            warnings.append(
                f"Only {len(differences)} subjects have both {name} and {reference}. A cluster "
                f"test needs {statistics.LEAST_FOR_CLUSTERS} to reach p < {statistics.ALPHA}."
            )
        if len(differences) > 1:
            found = statistics.cluster_test(time_s, differences)
            clusters.append(found.assign(condition=name)[["condition", *found]])
            means[f"{name} - {reference}"] = mean_of(differences[:, time_s >= 0], 1)
    if not clusters:
        return Comparison(warnings=warnings)
    every = np.stack(list(curves.values()), 1)
    whole = np.asarray(np.isfinite(every).any(2)).all(1)
    if not whole.all():
        warnings.append(f"The ANOVA leaves out {(~whole).sum()} subjects who lack a condition.")
    return Comparison(
        reference,
        pd.concat([one for one in clusters if len(one)] or clusters[:1], ignore_index=True),
        statistics.paired_tests(means),
        statistics.sample_anova(time_s, every[whole]) if whole.sum() > 1 else pd.DataFrame(),
        warnings,
    )
