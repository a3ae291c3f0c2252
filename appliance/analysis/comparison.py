"""Compares conditions, and levels such as groups or blocks, from each subject's mean curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from appliance.analysis import statistics
from appliance.analysis.cleaning import Flags, Floats
from appliance.analysis.contrasts import NAMED, Cells, Contrast, Pair, Plan, level_pairs, t_table
from appliance.analysis.epochs import mean_of
from appliance.analysis.subjects import Subject
from appliance.analysis.trials import CONTROL, SHAM
from appliance.core.errors import listed

BASELINE = "its baseline"


@dataclass(frozen=True)
class Comparison:
    """The tests across subjects. The tables are empty where no test was possible.

    `reference` is what each condition was tested against, unless contrasts were named instead.
    """

    reference: str = ""
    clusters: pd.DataFrame = field(default_factory=pd.DataFrame)
    t_tests: pd.DataFrame = field(default_factory=pd.DataFrame)
    anova: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: list[str] = field(default_factory=list)
    contrasts: Sequence[Contrast] = ()


@dataclass(frozen=True)
class ComparisonSettings:
    """What to test. `base` flags the baseline's samples, and `window` those to test.

    With no `window`, t-tests take the mean from the onset on, and the others the whole epoch.
    `reference` holds only where no two conditions are `named`, unless `reference_given`.
    """

    reference: str
    reference_given: bool
    named: Sequence[Pair]
    by: str | None
    base: Flags
    window: Flags | None


def compare(
    time_s: Floats, curves: Cells, subjects: Sequence[Subject], question: ComparisonSettings
) -> Comparison:
    """Test each contrast by a cluster test and a t-test, and all conditions by an ANOVA."""
    plan, reference, warnings = _plan(time_s, curves, subjects, question)
    if not plan.contrasts:
        return Comparison(warnings=warnings)
    tested = np.ones(len(time_s), bool) if question.window is None else question.window
    averaged = time_s >= 0 if question.window is None else question.window
    clusters, means = [], []
    too_few: dict[str, list[str]] = {}
    for one in plan.contrasts:
        groups = [curve for curve in (one.first, one.second) if curve is not None]
        found = statistics.find_clusters(time_s[tested], [curve[:, tested] for curve in groups])
        found.insert(0, "condition", one.condition)
        clusters.append(found.assign(contrast=one.name, family=one.family))
        first, *second = (mean_of(curve[:, averaged], 1) for curve in groups)
        means.append((one, dict[str, str](), first, second[0] if second else None))
        sizes = [len(curve) for curve in groups]
        if statistics.least_cluster_p(sizes) >= statistics.ALPHA:
            too_few.setdefault(" and ".join(map(str, sizes)), []).append(one.name)
    warnings += [
        f"Only {count} subjects have {listed(names, 6)}. To reach p < {statistics.ALPHA}, a "
        f"cluster test needs {statistics.LEAST_FOR_CLUSTERS}, or 4 in each of two groups."
        for count, names in too_few.items()
    ]
    return Comparison(
        reference,
        pd.concat([one for one in clusters if len(one)] or clusters[:1], ignore_index=True),
        t_table(means, []),
        _anova(time_s, plan, tested, warnings),
        warnings,
        plan.contrasts,
    )


def _plan(
    time_s: Floats, curves: Cells, subjects: Sequence[Subject], question: ComparisonSettings
) -> tuple[Plan, str, list[str]]:
    """Return the contrasts, the reference if one is used, and warnings."""
    plan, reference, warnings = Plan(curves, subjects), question.reference, []
    conditions = plan.conditions
    named, named_levels = plan.sort_named(question.named, question.by)
    families = {NAMED: named}
    for family, ending in (("sham", SHAM), ("control", CONTROL)):
        pairs = [(name, name + ending) for name in conditions if name + ending in conditions]
        families[family] = [pair for pair in pairs if pair not in named]
    if named and not question.reference_given:
        reference = ""
    else:
        others = [name for name in conditions if name != reference and not name.endswith(CONTROL)]
        families = {"reference": [(name, reference) for name in others], **families}
    for family, pairs in families.items():
        plan.compare_conditions(pairs, family)
    of = [*named, *families["sham"]] or families["reference"]
    plan.compare_levels(named_levels or level_pairs(plan.levels), "levels", of)
    if len(conditions) == 1:
        if question.base.any() and not question.base[-1]:
            later, reference = time_s > time_s[question.base][-1], BASELINE
            plan.cells = dict(curves) | {
                (BASELINE, level): np.where(
                    later, mean_of(rows[:, question.base], 1)[:, None], np.nan
                )
                for (_, level), rows in curves.items()
            }
            plan.compare_conditions([(conditions[0], BASELINE)], "reference")
        else:
            reference = ""
            warnings += ["One condition and no baseline leave nothing to test."] * (
                not plan.contrasts
            )
    return plan, reference, warnings + plan.warnings()


def _anova(time_s: Floats, plan: Plan, tested: Flags, warnings: list[str]) -> pd.DataFrame:
    """Return the ANOVA over the conditions of each level."""
    tables = []
    for level in plan.levels:
        every = np.stack([rows for (_, own), rows in plan.cells.items() if own == level], 1)
        present = np.asarray(np.isfinite(every).any(2))
        whole, partial = present.all(1), present.any(1) & ~present.all(1)
        if every.shape[1] > 1 and whole.sum() > 1:
            table = statistics.sample_anova(time_s[tested], every[whole][:, :, tested])
            tables.append(table.assign(level_=level))
            if partial.any():
                where = f" in {level}" if level else ""
                warnings.append(
                    f"The ANOVA{where} leaves out {partial.sum()} subjects who lack a condition."
                )
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
