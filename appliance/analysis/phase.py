"""How good the triggers were: accuracy, what they hit instead, timing and rate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from appliance.analysis.phase_truth import GRID_HZ, RULES, Floats, Hindsight, Mask, Places
from appliance.core.events import PHASES

Row = dict[str, Any]
AROUND_S = np.arange(-150, 151) / GRID_HZ
LEAST_TIMED = 5  # with fewer events, one that hit no turn at all would set the median


@dataclass(frozen=True)
class Judged:
    """One recording: the truth, when each kind's stimuli arrived, and how long it was armed."""

    name: str
    truth: Hindsight
    arrivals_s: dict[str, Floats]
    armed_s: float
    shams: dict[str, int] = field(default_factory=dict)

    def times_s(self, kind: str) -> Floats:
        return self.arrivals_s.get(kind, np.zeros(0))

    def places(self, kind: str) -> Places:
        return self.truth.places(self.times_s(kind))

    def hits(self, kind: str, rule: str, phase: str) -> Mask:
        """Say for each event of a kind whether it arrived in a phase."""
        return self.truth.phases[rule][phase][self.places(kind)]

    def chance(self, rule: str, phase: str) -> float:
        """Return the share of the time, blinks aside, that the pupil was in a phase."""
        return float(self.truth.phases[rule][phase].sum() / max(1, self.truth.seen.sum()))


def _percent(hits: Mask) -> float:
    return 100 * float(hits.mean()) if len(hits) else math.nan


def _pooled(judged: Sequence[Judged], kind: str, rule: str, phase: str) -> Mask:
    return np.concatenate([one.hits(kind, rule, phase) for one in judged])


def kinds_of(judged: Sequence[Judged]) -> list[str]:
    """Return the kinds that were looked for, phases first."""
    found = {kind for one in judged for kind in one.arrivals_s}
    return [kind for kind in PHASES if kind in found] + sorted(found - set(PHASES))


def accuracy(judged: Sequence[Judged], rule: str, tests: bool = True) -> list[Row]:
    """Return a row for each phase, over all events. The tests are one-sided and exact."""
    rows = []
    for kind in (kind for kind in kinds_of(judged) if kind in PHASES):
        hits, random = (_pooled(judged, fired, rule, kind) for fired in (kind, "random"))
        counts = [len(one.times_s(kind)) for one in judged]
        chances = [one.chance(rule, kind) for one in judged]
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


def off_target(judged: Sequence[Judged], rule: str) -> list[Row]:
    """Return, for each kind fired, the per cent that arrived in each phase or in a blink."""
    rows = []
    for kind in kinds_of(judged):
        lost = np.concatenate([~one.truth.seen[one.places(kind)] for one in judged])
        shares = {phase: _percent(_pooled(judged, kind, rule, phase)) for phase in PHASES}
        rows.append({"fired": kind, "events": len(lost), **shares, "blink": _percent(lost)})
    return rows


def lags_ms(judged: Sequence[Judged], kind: str) -> Floats:
    """Return how late each peak or trough event was, against the nearest true one."""
    lags_s = np.concatenate([one.truth.lags_s(kind, one.places(kind)) for one in judged])
    return np.asarray(1000 * lags_s[~np.isnan(lags_s)])


def intervals_s(judged: Sequence[Judged], kinds: Sequence[str]) -> Floats:
    """Return the times from each event of these kinds to the next."""
    each = (np.concatenate([[], *(one.times_s(kind) for kind in kinds)]) for one in judged)
    return np.concatenate([np.diff(np.sort(times_s)) for times_s in each])


def timing(judged: Sequence[Judged]) -> list[Row]:
    """Return each kind's rate, its intervals, and for peaks and troughs the timing error."""

    def median(values: Floats) -> float:
        return float(np.median(values)) if len(values) else math.nan

    rows, armed_s = [], sum(one.armed_s for one in judged)
    for kind in kinds_of(judged):
        count, apart_s = sum(len(one.times_s(kind)) for one in judged), intervals_s(judged, [kind])
        late_ms = lags_ms(judged, kind) if kind in ("peak", "trough") else np.zeros(0)
        if len(late_ms) < LEAST_TIMED:
            late_ms = np.zeros(0)
        rows.append(
            {
                "kind": kind,
                "events": count,
                "shams": sum(one.shams.get(kind, 0) for one in judged),
                "per_min": 60 * count / armed_s if armed_s else math.nan,
                "median_interval_s": median(apart_s),
                "least_interval_s": float(min(apart_s, default=math.nan)),
                "lag_ms": median(late_ms),
                "miss_ms": median(np.abs(late_ms)),
            }
        )
    return rows


def summary(one: Judged) -> list[Row]:
    """Return one recording's main figures, a row for each phase."""
    times = {row["kind"]: row for row in timing([one])}
    rows = []
    for both in zip(*(accuracy([one], rule, tests=False) for rule in RULES), strict=True):
        kind = both[0]["kind"]
        row = {"recording": one.name, "kind": kind}
        row |= {name: times[kind][name] for name in ("events", "per_min", "lag_ms")}
        for rule, scored in zip(RULES, both, strict=True):
            row |= {f"{rule}_percent": scored["correct_percent"]}
            row |= {f"{rule}_chance_percent": scored["chance_percent"]}
        rows.append(row)
    return rows


def each_event(one: Judged) -> list[Row]:
    """Return every fired event with its verdicts."""
    rows = []
    for kind, times_s in one.arrivals_s.items():
        columns: dict[str, Any] = {
            "arrival_s": times_s,
            "seen": 1 * one.truth.seen[one.places(kind)],
        }
        if kind in PHASES:
            columns |= {rule: 1 * one.hits(kind, rule, kind) for rule in RULES}
        if kind in one.truth.turns:
            columns["lag_ms"] = 1000 * one.truth.lags_s(kind, one.places(kind))
        for cells in zip(*columns.values(), strict=True):
            rows.append(
                {"recording": one.name, "kind": kind, **dict(zip(columns, cells, strict=True))}
            )
    return sorted(rows, key=lambda row: row["arrival_s"])


def mean_trace(judged: Sequence[Judged], kind: str) -> tuple[Floats, Floats, int]:
    """Return the mean size at AROUND_S, in per cent from each stretch's mean; its error; and n."""
    steps, stretches = np.round(AROUND_S * GRID_HZ).astype(int), []
    for one in judged:
        places = one.places(kind)
        places = places[(places + steps[0] >= 0) & (places + steps[-1] < len(one.truth.size))]
        sizes = one.truth.size[places[:, None] + steps]
        stretches.append(100 * (sizes / sizes.mean(axis=1, keepdims=True) - 1))
    every = np.concatenate(stretches)
    unknown = np.full(len(steps), np.nan)
    error = every.std(axis=0, ddof=1) / math.sqrt(len(every)) if len(every) > 1 else unknown
    return every.mean(axis=0) if len(every) else unknown, error, len(every)
