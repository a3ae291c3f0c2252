"""Tests across subjects. Each takes arrays with a subject in each row."""

from __future__ import annotations

import inspect

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from appliance.analysis.cleaning import Flags, Floats
from appliance.core.errors import InputError
from hw.errors import require

ALPHA = 0.05
PERMUTATIONS = 5000
LEAST_FOR_CLUSTERS = 6  # five subjects allow no two-sided p below 1/16


def _testable(differences: Floats) -> Flags:
    """Flag the samples that every subject has, and in which subjects differ."""
    if len(differences) < 2:
        raise InputError("A test across subjects needs at least two. Give more inputs.")
    spread = np.nan_to_num(differences.std(0))
    return np.asarray(spread > 1e-9 * np.abs(np.nan_to_num(differences)).max())


def cluster_test(
    time_s: ArrayLike, differences: ArrayLike, permutations: int = PERMUTATIONS, seed: int = 0
) -> pd.DataFrame:
    """Test curves against zero by flipping subjects' signs (Maris and Oostenveld 2007).

    Returns every cluster's `start_s`, `end_s`, `t_sum` and two-sided `p`. A cluster says that the
    curves differ, not when they begin to.
    """
    time_s, differences = np.asarray(time_s, float), np.asarray(differences, float)
    usable = _testable(differences)
    limit = stats.t.ppf(1 - ALPHA / 2, len(differences) - 1)

    def t_values(curves: Floats) -> Floats:
        error = curves.std(0, ddof=1) / np.sqrt(len(curves))
        return np.asarray(curves.mean(0) / np.maximum(error, 1e-300))

    differences = np.where(usable, differences, 0)
    rows = []
    if (np.abs(t_values(differences)) > limit).any():
        test = require("mne.stats", "analysis").permutation_cluster_1samp_test
        # Newer versions rename the seed, and say so on the standard output.
        seeded = {"rng" if "rng" in inspect.signature(test).parameters else "seed": seed}
        t, clusters, ps, _ = test(
            differences, limit, permutations, stat_fun=t_values, verbose="error", **seeded
        )
        for cluster, p in zip(clusters, ps, strict=True):
            rows.append((*time_s[cluster][[0, -1]], t[cluster].sum(), p))
    table = pd.DataFrame(rows, columns=["start_s", "end_s", "t_sum", "p"], dtype=float)
    return table.sort_values("start_s", ignore_index=True)


def paired_tests(differences: dict[str, Floats]) -> pd.DataFrame:
    """Return a t-test of each set of paired differences, with Holm's correction over them.

    A set with under two subjects, or with no spread, has no test and is left out.
    """
    rows = []
    for name, values in differences.items():
        values = values[np.isfinite(values)]
        if len(values) > 1 and _testable(values[:, None])[0]:
            test = stats.ttest_1samp(values, 0)
            low, high = test.confidence_interval()
            rows.append((name, len(values), values.mean(), low, high, test.statistic, test.pvalue))
    columns = ["contrast", "subjects", "difference", "low", "high", "t", "p"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(p_holm=holm(table.p.to_numpy(float)))


def holm(p: Floats) -> Floats:
    """Return p values corrected by Holm's step-down rule."""
    order, corrected = np.argsort(p), np.empty(len(p))
    corrected[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(corrected, 1)


def sample_anova(time_s: Floats, curves: Floats) -> pd.DataFrame:
    """Test at each sample whether conditions differ. `curves` is subjects by conditions by time.

    `p` has Greenhouse and Geisser's correction, and `p_fdr` Benjamini and Hochberg's as well.
    """
    contrasts = curves - curves.mean(1, keepdims=True)
    usable = _testable(contrasts).any(0)
    f, p = np.empty(0), np.empty(0)
    if usable.any():
        f, p = require("mne.stats", "analysis").f_mway_rm(
            curves[:, :, usable], [curves.shape[1]], "A", correction=True
        )
    f, p = np.atleast_1d(f), np.atleast_1d(p)
    fdr = stats.false_discovery_control(p) if len(p) else p
    return pd.DataFrame({"time_s": time_s[usable], "f": f, "p": p, "p_fdr": fdr})
