"""Tests across subjects. Each takes arrays with a subject in each row."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Sequence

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
T_COLUMNS = ["subjects", "difference", "low", "high", "t", "p"]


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
    return find_clusters(
        np.asarray(time_s, float), [np.asarray(differences, float)], permutations, seed
    )


def least_cluster_p(sizes: Sequence[int]) -> float:
    """Return the least two-sided p that one set of subjects or two groups of these sizes allow."""
    if len(sizes) == 1:
        return 2.0 ** (1 - sizes[0])
    return (1 + (sizes[0] == sizes[1])) / math.comb(sum(sizes), sizes[0])


def _t_values(first: Floats, second: Floats | None = None) -> Floats:
    """Return t at each sample: against zero, or Welch's between two groups."""
    mean, variance = first.mean(0), first.var(0, ddof=1) / len(first)
    if second is not None:
        mean, variance = mean - second.mean(0), variance + second.var(0, ddof=1) / len(second)
    return np.asarray(mean / np.maximum(np.sqrt(variance), 1e-300))


def find_clusters(
    time_s: Floats, groups: list[Floats], permutations: int = PERMUTATIONS, seed: int = 0
) -> pd.DataFrame:
    """Test one set of curves as `cluster_test` does, or two groups by shuffling their subjects."""
    usable = _testable(np.concatenate(groups))
    groups = [np.where(usable, curves, 0) for curves in groups]
    limit = stats.t.ppf(1 - ALPHA / 2, sum(len(curves) - 1 for curves in groups))
    rows = []
    if (np.abs(_t_values(*groups)) > limit).any():
        mne = require("mne.stats", "analysis")
        paired = len(groups) == 1
        test = mne.permutation_cluster_1samp_test if paired else mne.permutation_cluster_test
        # Newer versions rename the seed, and say so on the standard output.
        seeded = {"rng" if "rng" in inspect.signature(test).parameters else "seed": seed}
        curves = groups[0] if paired else groups
        t, clusters, ps, _ = test(
            curves, limit, permutations, stat_fun=_t_values, verbose="error", **seeded
        )
        # Small groups can be dealt in few ways, and a random draw of them may undercut the least p.
        least_p = least_cluster_p([len(one) for one in groups])
        for cluster, p in zip(clusters, ps, strict=True):
            rows.append((*time_s[cluster][[0, -1]], t[cluster].sum(), max(p, least_p)))
    table = pd.DataFrame(rows, columns=["start_s", "end_s", "t_sum", "p"], dtype=float)
    return table.sort_values("start_s", ignore_index=True)


def t_test(first: Floats, second: Floats | None = None) -> dict[str, float] | None:
    """Return a two-sided t-test of values against zero, or Welch's between two groups.

    It has T_COLUMNS, where `low` to `high` is the 95 % interval, and `df`. There is no test with
    under two values in a group, or with no spread.
    """
    groups = [values[np.isfinite(values)] for values in (first, second) if values is not None]
    if min(map(len, groups)) < 2 or not any(_testable(one[:, None])[0] for one in groups):
        return None
    if second is None:
        test, difference = stats.ttest_1samp(groups[0], 0), groups[0].mean()
    else:
        with warnings.catch_warnings():  # of a group with no spread, which Welch's test can bear
            warnings.filterwarnings("ignore", "Precision loss")
            test = stats.ttest_ind(*groups, equal_var=False)
        difference = groups[0].mean() - groups[1].mean()
    count = sum(map(len, groups))
    figures = (count, difference, *test.confidence_interval(), test.statistic, test.pvalue)
    return dict(zip(T_COLUMNS, figures, strict=True)) | {"df": float(test.df)}


def paired_tests(differences: dict[str, Floats]) -> pd.DataFrame:
    """Return a t-test of each set of paired differences, with Holm's correction over them.

    A set with under two subjects, or with no spread, has no test and is left out.
    """
    rows = [{"contrast": n, **test} for n, one in differences.items() if (test := t_test(one))]
    table = pd.DataFrame(rows, columns=["contrast", *T_COLUMNS])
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
