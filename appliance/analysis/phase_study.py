"""Trigger accuracy of one recording or of a study, where the subject is the unit of each test."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import stats

from appliance.analysis import phase
from appliance.analysis.cleaning import Floats
from appliance.analysis.contrasts import Contrast, Plan, t_table
from appliance.analysis.phase import Scores
from appliance.analysis.phase_truth import RULES
from appliance.analysis.statistics import t_test
from appliance.analysis.subjects import Subject, shared_seeds


@dataclass(frozen=True)
class PhaseResult:
    """The tables of `analyze phase`. `accuracy` has one for each rule.

    `inputs` says where each input's triggers came from.
    """

    scores: Sequence[Scores]
    accuracy: dict[str, pd.DataFrame]
    timing: pd.DataFrame
    recordings: pd.DataFrame
    subjects: pd.DataFrame
    tests: pd.DataFrame
    warnings: list[str]
    inputs: dict[str, str] = field(default_factory=dict)
    left_out: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def several(self) -> bool:
        """Whether there is more than one subject."""
        return len({one.labels.subject for one in self.scores}) > 1


def analyze_phase(scores: Sequence[Scores], is_study: bool = False) -> PhaseResult:
    """Sum up scores. A study of one subject is told that it has no test across subjects."""
    own = phase.by_subject(scores)
    recordings = [
        {"recording": one.name} | row | one.labels.cells()
        for one in scores
        for row in phase.summary(one)
    ]
    subjects = pd.DataFrame([who.cells() | row for who in own for row in phase.summary(*own[who])])
    accuracy = {r: pd.DataFrame(phase.accuracy(scores, r, tests=len(own) == 1)) for r in RULES}
    tests, warnings = t_table([], ["rule"]), shared_seeds((s.name, s.seeds) for s in scores)
    if len(own) > 1 and len(subjects):
        tests, doubts = _tests(subjects, list(own))
        warnings += doubts
        for rule, table in accuracy.items():
            rows = [_across_subjects(subjects[subjects.kind == kind], rule) for kind in table.kind]
            accuracy[rule] = table.assign(**pd.DataFrame(rows))
    elif is_study and len(own) == 1:
        warnings.append(
            f"Too few subjects for a test across subjects: there is only {next(iter(own))}. The "
            "tests count events, and hold for this subject alone."
        )
    timing = pd.DataFrame(phase.timing(scores))
    return PhaseResult(
        scores, accuracy, timing, pd.DataFrame(recordings), subjects, tests, warnings
    )


def _gain(rows: pd.DataFrame, rule: str, against: str) -> Floats:
    """Return each subject's accuracy less that of the random events, or of chance."""
    return np.asarray(rows[f"{rule}_percent"] - rows[f"{rule}_{against}_percent"], float)


def _tests(table: pd.DataFrame, subjects: list[Subject]) -> tuple[pd.DataFrame, list[str]]:
    """Test each phase as Kronemer et al. 2024 do: paired t, with Holm's correction over phases."""
    plan = Plan({}, subjects)
    fired = table[table.events > 0].set_index("subject")
    for against in ["random"] * bool(fired.strict_random_percent.count()) + ["chance"]:
        for kind in dict.fromkeys(fired.kind):
            rows = fired[fired.kind == kind].reindex([one.id for one in subjects])
            gains = np.column_stack([_gain(rows, rule, against) for rule in RULES])
            plan.add_paired(Contrast(f"{kind} - {against}", against, kind, "", gains))
    tests = [
        (replace(one, family=f"{rule}, {one.family}"), {"rule": rule}, one.first[:, at], None)
        for at, rule in enumerate(RULES)
        for one in plan.contrasts
    ]
    return t_table(tests, ["rule"]), plan.warnings()


def _across_subjects(rows: pd.DataFrame, rule: str) -> dict[str, float]:
    """Return the interval of one phase's pooled accuracy, and its one-sided tests."""
    rows = rows[rows.events > 0]
    figures = dict.fromkeys(["low_percent", "high_percent", "p_chance", "p_random"], math.nan)
    if (count := len(rows)) > 1:
        # Subjects are the clusters of a ratio estimate.
        weights, percents = rows.events / rows.events.sum(), rows[f"{rule}_percent"]
        pooled = float((weights * percents).sum())
        variance = ((weights * (percents - pooled)) ** 2).sum() * count / (count - 1)
        reach = stats.t.ppf(0.975, count - 1) * math.sqrt(variance)
        figures |= {"low_percent": max(0, pooled - reach), "high_percent": min(100, pooled + reach)}
    for against in ("chance", "random"):
        if test := t_test(_gain(rows, rule, against)):
            figures[f"p_{against}"] = float(stats.t.sf(test["t"], test["df"]))
    return figures | {"subjects": count}
