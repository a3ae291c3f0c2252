"""How good the triggers were: accuracy, what they hit instead, timing and rate."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import stats

from appliance.analysis.cleaning import touches
from appliance.analysis.epochs import Sums
from appliance.analysis.phase_truth import GRID_HZ, RULES, Floats, Mask, PhaseTruth
from appliance.analysis.subjects import Labels, Subject, subjects_of
from appliance.core.events import PHASES

Row = dict[str, Any]
AROUND_S = np.arange(-150, 151) / GRID_HZ
LEAST_TIMED = 5  # with fewer events, one that hit no turn at all would set the median


@dataclass(frozen=True)
class Scores:
    """One recording's triggers with their verdicts, by kind. It keeps nothing of the trace.

    `arrivals_s` is when each stimulus arrived, and `armed_s` how long each kind could fire.
    `in_phase[kind, rule, phase]` says which events arrived in a phase, and `chance[rule, phase]`
    is the share of the time, blinks aside, that the pupil was in it.
    """

    name: str
    arrivals_s: dict[str, Floats]
    armed_s: dict[str, float]
    shams: Mapping[str, int]
    seen: dict[str, Mask]
    in_phase: dict[tuple[str, str, str], Mask]
    lags_s: dict[str, Floats]
    around: dict[str, Sums]
    chance: dict[tuple[str, str], float]
    labels: Labels
    seeds: Mapping[str, int] = field(default_factory=dict)

    def times_s(self, kind: str) -> Floats:
        return self.arrivals_s.get(kind, np.zeros(0))

    def hits(self, kind: str, rule: str, phase: str) -> Mask:
        """Say for each event of a kind whether it arrived in a phase."""
        return self.in_phase.get((kind, rule, phase), np.zeros(0, bool))


def score(
    name: str,
    truth: PhaseTruth,
    arrivals_s: dict[str, Floats],
    armed_s: dict[str, float],
    shams: Mapping[str, int],
) -> Scores:
    """Look up each arrival in the truth."""
    arrivals_s = {kind: at[~touches(at, at, truth.excluded)] for kind, at in arrivals_s.items()}
    places = {kind: truth.places(times_s) for kind, times_s in arrivals_s.items()}
    masks = {(rule, phase): truth.phases[rule][phase] for rule in RULES for phase in PHASES}
    steps, around = np.round(AROUND_S * GRID_HZ).astype(int), {}
    for kind, at in places.items():
        clear = ~touches(
            arrivals_s[kind] + AROUND_S[0], arrivals_s[kind] + AROUND_S[-1], truth.excluded
        )
        inside = at[clear & (at + steps[0] >= 0) & (at + steps[-1] < len(truth.size))]
        sizes = truth.size[inside[:, None] + steps]
        around[kind] = Sums.of(100 * (sizes / sizes.mean(axis=1, keepdims=True) - 1))
    return Scores(
        name,
        arrivals_s,
        armed_s,
        shams,
        {kind: truth.seen[at] for kind, at in places.items()},
        {(kind, *key): mask[at] for kind, at in places.items() for key, mask in masks.items()},
        {kind: truth.lags_s(kind, at) for kind, at in places.items() if kind in truth.turns},
        around,
        {key: float(mask.sum() / max(1, truth.seen.sum())) for key, mask in masks.items()},
        Labels(name),
    )


def by_subject(scores: Sequence[Scores]) -> dict[Subject, list[Scores]]:
    """Return each subject's recordings."""
    subjects = subjects_of(one.labels for one in scores)
    return {who: [one for one in scores if one.labels.subject == who.id] for who in subjects}


def _percent(hits: Mask) -> float:
    return 100 * float(hits.mean()) if len(hits) else math.nan


def _pooled(scores: Sequence[Scores], kind: str, rule: str, phase: str) -> Mask:
    return np.concatenate([one.hits(kind, rule, phase) for one in scores])


def kinds_of(scores: Sequence[Scores]) -> list[str]:
    """Return the kinds that were looked for, phases first."""
    found = {kind for one in scores for kind in one.arrivals_s}
    return [kind for kind in PHASES if kind in found] + sorted(found - set(PHASES))


def accuracy(scores: Sequence[Scores], rule: str, tests: bool = True) -> list[Row]:
    """Return a row for each phase, over all events.

    The tests are one-sided and exact. They count events, so they hold for one subject only.
    """
    rows = []
    for kind in (kind for kind in kinds_of(scores) if kind in PHASES):
        hits, random = (_pooled(scores, fired, rule, kind) for fired in (kind, "random"))
        counts = [len(one.times_s(kind)) for one in scores]
        chances = [one.chance[rule, kind] for one in scores]
        chance = float(np.average(chances, weights=counts if len(hits) else None))
        row: Row = {"kind": kind, "events": len(hits), "correct_percent": _percent(hits)}
        row |= dict.fromkeys(["low_percent", "high_percent"], math.nan)
        row |= {"chance_percent": 100 * chance, "p_chance": math.nan}
        row |= {"random_percent": _percent(random), "p_random": math.nan}
        if tests and len(hits):
            right = int(hits.sum())
            low, high = stats.binomtest(right, len(hits)).proportion_ci(method="wilson")
            row |= {"low_percent": 100 * low, "high_percent": 100 * high}
            row["p_chance"] = float(stats.binom.sf(right - 1, len(hits), chance))
            if len(random):
                table = [[int(some.sum()), int((~some).sum())] for some in (hits, random)]
                row["p_random"] = float(stats.fisher_exact(table, alternative="greater").pvalue)
        rows.append(row)
    return rows


def off_target(scores: Sequence[Scores], rule: str) -> list[Row]:
    """Return, for each kind fired, the per cent that arrived in each phase or in a blink."""
    rows = []
    for kind in kinds_of(scores):
        lost = np.concatenate([~one.seen[kind] for one in scores if kind in one.seen])
        shares = {phase: _percent(_pooled(scores, kind, rule, phase)) for phase in PHASES}
        rows.append({"fired": kind, "events": len(lost), **shares, "blink": _percent(lost)})
    return rows


def lags_ms(scores: Sequence[Scores], kind: str) -> Floats:
    """Return how late each peak or trough event was, against the nearest true one."""
    lags_s = np.concatenate([one.lags_s.get(kind, np.zeros(0)) for one in scores])
    return np.asarray(1000 * lags_s[~np.isnan(lags_s)])


def intervals_s(scores: Sequence[Scores], kinds: Sequence[str]) -> Floats:
    """Return the times from each event of these kinds to the next."""
    each = (np.concatenate([[], *(one.times_s(kind) for kind in kinds)]) for one in scores)
    return np.concatenate([np.diff(np.sort(times_s)) for times_s in each])


def timing(scores: Sequence[Scores]) -> list[Row]:
    """Return each kind's rate, its intervals, and for peaks and troughs the timing error."""

    def median(values: Floats) -> float:
        return float(np.median(values)) if len(values) else math.nan

    rows = []
    for kind in kinds_of(scores):
        armed_s = sum(one.armed_s.get(kind, 0) for one in scores)
        count, apart_s = sum(len(one.times_s(kind)) for one in scores), intervals_s(scores, [kind])
        late_ms = lags_ms(scores, kind) if kind in ("peak", "trough") else np.zeros(0)
        if len(late_ms) < LEAST_TIMED:
            late_ms = np.zeros(0)
        rows.append(
            {
                "kind": kind,
                "events": count,
                "shams": sum(one.shams.get(kind, 0) for one in scores),
                "per_min": 60 * count / armed_s if armed_s else math.nan,
                "median_interval_s": median(apart_s),
                "least_interval_s": float(min(apart_s, default=math.nan)),
                "lag_ms": median(late_ms),
                "miss_ms": median(np.abs(late_ms)),
            }
        )
    return rows


def summary(*scores: Scores) -> list[Row]:
    """Return the main figures of some recordings taken together, a row for each phase."""
    times = {row["kind"]: row for row in timing(scores)}
    rows = []
    for both in zip(*(accuracy(scores, rule, tests=False) for rule in RULES), strict=True):
        kind = both[0]["kind"]
        row = {"kind": kind} | {name: times[kind][name] for name in ("events", "per_min", "lag_ms")}
        for rule, scored in zip(RULES, both, strict=True):
            row |= {f"{rule}_percent": scored["correct_percent"]}
            row |= {f"{rule}_chance_percent": scored["chance_percent"]}
        row |= {
            f"{r}_random_percent": one["random_percent"] for r, one in zip(RULES, both, strict=True)
        }
        rows.append(row)
    return rows


def each_event(one: Scores) -> list[Row]:
    """Return every fired event with its verdicts."""
    rows = []
    for kind, times_s in one.arrivals_s.items():
        columns: dict[str, Any] = {
            "arrival_s": times_s,
            "seen": 1 * one.seen[kind],
        }
        if kind in PHASES:
            columns |= {rule: 1 * one.hits(kind, rule, kind) for rule in RULES}
        if kind in one.lags_s:
            columns["lag_ms"] = 1000 * one.lags_s[kind]
        for cells in zip(*columns.values(), strict=True):
            rows.append(
                {"recording": one.name, "kind": kind, **dict(zip(columns, cells, strict=True))}
            )
    return sorted(rows, key=lambda row: row["arrival_s"])


def mean_trace(scores: Sequence[Scores], kind: str) -> tuple[Floats, Floats, int]:
    """Return the mean size at AROUND_S, in per cent from each stretch's mean; its error; and n.

    With several subjects, these are over subjects. With one, they are over events.
    """
    none = Sums.of(np.empty((0, len(AROUND_S))))
    each = [
        reduce(add, (one.around.get(kind, none) for one in own))
        for own in by_subject(scores).values()
    ]
    sums = each[0] if len(each) == 1 else Sums.of(np.array([one.mean for one in each]))
    return sums.mean, sums.error, int(sums.count[0])
