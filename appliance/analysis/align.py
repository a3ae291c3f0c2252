"""Maps the box's clock onto another system's from the pulses that both saw, or refuses to."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import bdtrc

from appliance.analysis.pulse_match import (
    FEWEST_PAIRS,
    ClockCurve,
    Floats,
    Indices,
    Match,
    candidates,
    is_even,
    nearest,
    pair,
    tolerance_s,
    usual_interval_s,
)
from appliance.core.errors import InputError

LIMIT_S = 0.001

_BOUNCE_S = 0.002
_CHANCE = 1e-6
_REACH_S = 60.0


class NoMatchError(InputError):
    """The edges hold no trace of the pulses."""


@dataclass(frozen=True)
class Alignment:
    """The map, and the evidence for it. It holds from `first_s` to `last_s` of the box's time."""

    curve: ClockCurve
    first_s: float
    last_s: float
    paired_s: Floats
    misses_s: Floats
    uncertainty_s: float
    notes: tuple[str, ...]

    def to_other_s(self, time_s: Floats) -> Floats:
        """Return times on the other clock, with NaN where the map does not hold."""
        holds = (time_s >= self.first_s) & (time_s <= self.last_s)
        return np.where(holds, self.curve(time_s), np.nan)

    def to_own_s(self, other_s: Floats) -> Floats:
        """Undo `to_other_s`."""
        time_s = other_s - self.curve.leads_s[0]
        for _ in range(4):  # each round leaves a thousandth of the error at most
            time_s = time_s - (self.curve(time_s) - other_s)
        return np.where(np.isnan(self.to_other_s(time_s)), np.nan, time_s)

    def pulse_of_each(self, edges_s: Floats, pulses_s: Floats) -> Indices:
        """Return the place of each edge's pulse, or -1 if it has none."""
        within_s = min(tolerance_s(pulses_s), max(_BOUNCE_S, 1.5 * np.abs(self.misses_s).max()))
        held = np.flatnonzero(np.isfinite(self.to_other_s(pulses_s)))
        pulses, edges = pair(self.curve(pulses_s[held]), edges_s, within_s)
        places = np.full(len(edges_s), -1)
        places[edges] = held[pulses]
        return places

    @property
    def drift(self) -> float:
        """How much faster the other clock runs, on average."""
        knots_s, leads_s = self.curve.knots_s, self.curve.leads_s
        return float((leads_s[-1] - leads_s[0]) / (knots_s[-1] - knots_s[0]))


def align(pulses_s: Floats, edges_s: Floats) -> Alignment:
    """Return the map from the box's pulse times to the other system's edge times, both sorted.

    Raise InputError unless the match is beyond chance, has no rival, and is good to LIMIT_S.
    """
    pulses_s = np.unique(pulses_s)
    if min(len(pulses_s), len(edges_s)) < FEWEST_PAIRS:
        raise NoMatchError(
            f"There are {len(pulses_s)} pulses and {len(edges_s)} edges, and it takes "
            f"{FEWEST_PAIRS} of each. Record for longer, or with a shorter interval."
        )
    bounce_s = min(_BOUNCE_S, tolerance_s(pulses_s))
    edges_s, notes = edges_s[np.diff(edges_s, prepend=-np.inf) > bounce_s], []
    match, rivals = _search(pulses_s, edges_s)
    if (falling := _falling_edges(match, rivals, pulses_s, edges_s)) is not None:
        notes.append("Each pulse has two edges. The earlier was taken as its start.")
        edges_s = np.delete(edges_s, falling)
        match, rivals = _search(pulses_s, edges_s)

    pulses, edges = _pairs(match, pulses_s, edges_s)
    _refuse_a_jump(pulses_s, edges_s, match)
    if not _stands_out(match, rivals, pulses_s, edges_s):
        if not len(pulses) == len(pulses_s) == len(edges_s):
            raise InputError(
                "The pulses fit the edges in more than one place. If they are evenly spaced, give "
                "the edges of a random sync train. If a seeded train repeats, give one session's."
            )
        notes.append("Only their equal counts pair these even pulses. A sync train is safer.")

    paired_s = pulses_s[pulses]
    misses_s = edges_s[edges] - match.curve(paired_s)
    first_s, last_s = _reach(pulses_s, edges_s, match.curve, paired_s)
    uncertainty_s = _uncertainty_s(match, pulses_s, edges_s)
    return Alignment(match.curve, first_s, last_s, paired_s, misses_s, uncertainty_s, tuple(notes))


def _pairs(match: Match, pulses_s: Floats, edges_s: Floats) -> tuple[Indices, Indices]:
    return pair(match.curve(pulses_s), edges_s, match.within_s)


def _search(pulses_s: Floats, edges_s: Floats) -> tuple[Match, list[Match]]:
    """Return the likeliest match that is beyond chance, and the others that were tried."""
    tried: list[Match] = []
    real: list[tuple[float, Match]] = []
    for matches in candidates(pulses_s, edges_s) if len(edges_s) >= FEWEST_PAIRS else ():
        tried += matches
        real += [(odds, m) for m in matches if (odds := _log_odds(m, pulses_s, edges_s)) > 0]
        if real:
            best = max(real, key=lambda each: each[0])[1]
            if not is_even(pulses_s) or _stands_out(best, tried, pulses_s, edges_s):
                break
    if not real:
        raise NoMatchError(
            "The edges do not match the pulses. Check that they are of the same session and the "
            "same line, and check their unit or sampling rate."
        )
    return best, tried


def _log_odds(match: Match, pulses_s: Floats, edges_s: Floats) -> float:
    """Return how strong a match is, or 0 if chance could have made it."""
    pulses, edges = _pairs(match, pulses_s, edges_s)
    if len(pulses) < FEWEST_PAIRS:
        return 0.0
    tries, seen = pulses[-1] - pulses[0] + 1, edges[-1] - edges[0] + 1
    # Noise comes in bursts, so take the density of edges around the very ones that were paired.
    around_s, paired_s = 2 * usual_interval_s(pulses_s), edges_s[edges]
    close = np.searchsorted(edges_s, paired_s + around_s) - np.searchsorted(
        edges_s, paired_s - around_s
    )
    luck = min(0.99, float(close.mean()) * match.within_s / around_s)
    # Any two pairs fit a line, and every pulse could have been laid on every edge.
    chance = bdtrc(len(pulses) - 3, tries - 2, luck) * len(pulses_s) * len(edges_s)
    if chance > _CHANCE or len(pulses) < 0.3 * min(tries, seen):
        return 0.0
    return -len(pulses) * math.log(luck)


def _others(match: Match, tried: list[Match], pulses_s: Floats, edges_s: Floats) -> list[Match]:
    """Return the matches that lie elsewhere, with this one moved along by a few edges."""
    pulses, edges = _pairs(match, pulses_s, edges_s)
    sample = edges[:: max(1, len(edges) // 200)]
    moves_s = [
        float(np.median(edges_s[np.clip(sample + step, 0, len(edges_s) - 1)] - edges_s[sample]))
        for step in (-3, -2, -1, 1, 2, 3)
    ]
    curves = [*(other.curve for other in tried), *map(match.curve.shifted, moves_s)]
    middle_s = pulses_s[pulses[[len(pulses) // 2]]]
    apart_s = max(match.within_s, min(_BOUNCE_S, tolerance_s(pulses_s)))
    return [
        Match(curve, match.within_s)
        for curve in curves
        if abs(curve(middle_s) - match.curve(middle_s))[0] > apart_s
    ]


def _stands_out(match: Match, tried: list[Match], pulses_s: Floats, edges_s: Floats) -> bool:
    pulses, _ = _pairs(match, pulses_s, edges_s)
    others = _others(match, tried, pulses_s, edges_s)
    runner_up = max((len(_pairs(other, pulses_s, edges_s)[0]) for other in others), default=0)
    if not is_even(pulses_s):  # random pulses do not fit twice, even in part, unless they repeat
        return not any(
            _log_odds(other, pulses_s, edges_s)
            and len(np.intersect1d(_pairs(other, pulses_s, edges_s)[0], pulses)) >= FEWEST_PAIRS
            for other in others
        )
    unpaired = pulses[-1] - pulses[0] + 1 - len(pulses)
    return bool(len(pulses) - runner_up >= 4 + 4 * math.sqrt(unpaired))


def _falling_edges(
    match: Match, tried: list[Match], pulses_s: Floats, edges_s: Floats
) -> Indices | None:
    """Return the edges of the later fit, if the pulses fit twice, a pulse's width apart."""
    pulses, _ = _pairs(match, pulses_s, edges_s)
    paired_s = pulses_s[pulses]
    for other in _others(match, tried, pulses_s, edges_s):
        width_s = float(np.median(other.curve(paired_s) - match.curve(paired_s)))
        if abs(width_s) < 0.45 * usual_interval_s(pulses_s):
            # A pulse that a timer ends is less exact in its end than in its start.
            within_s = min(tolerance_s(pulses_s), abs(width_s) / 2)
            _, twins = pair(other.curve(pulses_s), edges_s, within_s)
            chance = 2 * within_s * len(edges_s) / (edges_s[-1] - edges_s[0])
            if len(twins) > max(0.7, min(0.95, 2 * chance)) * len(pulses):
                return twins if width_s > 0 else pair(match.curve(pulses_s), edges_s, within_s)[1]
    return None


def _refuse_a_jump(pulses_s: Floats, edges_s: Floats, match: Match) -> None:
    """Refuse if part of the pulses fit the edges at another offset."""
    pulses, edges = _pairs(match, pulses_s, edges_s)
    paired = np.isin(np.arange(len(pulses_s)), pulses)
    if is_even(pulses_s):
        # After a jump they would fit loosely again. So look for a stretch with edges but few pairs.
        seen = np.diff(np.searchsorted(edges_s, match.curve(pulses_s)), append=0).clip(0, 1)
        share, busy = (uniform_filter1d(each.astype(float), 100) for each in (paired, seen))
        odd = (busy > 0.5) & (share < 0.4 * busy)
        if not odd.any():
            return
        at_s = pulses_s[odd][0] if not odd[0] else pulses_s[np.argmin(odd)]
    else:
        rest_s = pulses_s[~paired]
        if len(rest_s) < FEWEST_PAIRS:
            return
        try:
            other, _ = _search(rest_s, np.delete(edges_s, edges))
        except NoMatchError:
            return
        found_s = rest_s[_pairs(other, rest_s, np.delete(edges_s, edges))[0]]
        if np.median(np.abs(other.curve(found_s) - match.curve(found_s))) < LIMIT_S:
            return
        at_s = found_s[0] if found_s[0] > pulses_s[pulses[0]] else found_s[-1]
    raise _jump(float(at_s))


def _jump(at_s: float) -> InputError:
    return InputError(
        f"The other clock jumps near {at_s:.0f} s of the recording: was that system paused, or did "
        "it lose samples? Split the edges there, and align each part by itself."
    )


def _uncertainty_s(match: Match, pulses_s: Floats, edges_s: Floats) -> float:
    """Return three standard errors of the curve at its worst. Refuse if it is not good enough."""
    pulses, _ = _pairs(match, pulses_s, edges_s)
    times_s = pulses_s[pulses[0] : pulses[-1] + 1]
    expected_s = match.curve(times_s)
    misses_s = edges_s[nearest(edges_s, expected_s)] - expected_s
    paired = np.abs(misses_s) <= match.within_s
    scatter_s, per_piece = misses_s[paired].std(), len(pulses) / (len(match.curve.knots_s) - 1)
    uncertainty_s = float(3 * 2 * scatter_s / math.sqrt(per_piece - 2))  # a line's ends: twice
    if uncertainty_s > LIMIT_S:
        raise InputError(
            f"The edges match, but scatter by {1000 * scatter_s:.1f} ms, so {len(pulses)} of them "
            "cannot fix the time to 1 ms. Sample them faster, or record more of them."
        )
    # A small jump leaves the pairs whole, but bends the curve away from a run of them.
    near = np.abs(misses_s) <= tolerance_s(pulses_s)
    run = min(9, int(near.sum()))
    runs_s = np.sort(np.lib.stride_tricks.sliding_window_view(misses_s[near], run))
    astray_s = np.maximum(runs_s[:, 1], -runs_s[:, -2])  # all but one: glitches fall either side
    if astray_s.max() > max(0.5 * LIMIT_S, 1.8 * scatter_s):
        raise _jump(float(times_s[near][np.argmax(astray_s) + run // 2]))
    return uncertainty_s


def _reach(
    pulses_s: Floats, edges_s: Floats, curve: ClockCurve, paired_s: Floats
) -> tuple[float, float]:
    """Return how far past the outermost pairs the curve may be used."""
    reach_s = max(min(_REACH_S, np.ptp(paired_s) / 2), 2 * usual_interval_s(pulses_s))
    ends_s = []
    for end_s, way in ((paired_s[0], -1), (paired_s[-1], 1)):
        beyond_s = np.sort(end_s + way * np.array([tolerance_s(pulses_s), reach_s]))
        # Pulses and edges out there that do not pair may be a jump too short to recognise.
        pulse_count = np.diff(np.searchsorted(pulses_s, beyond_s))[0]
        edge_count = np.diff(np.searchsorted(edges_s, curve(beyond_s)))[0]
        ends_s.append(float(end_s + way * reach_s * (min(pulse_count, edge_count) < 2)))
    return ends_s[0], ends_s[1]
