"""Finds which of another system's edges are which of the box's pulses.

A short run of pulses is tried against every edge. The likeliest places are then followed outwards,
so that neither drift nor a bad stretch loses the thread. `align` judges what is found.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_lsq_spline

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

MAX_DRIFT = 0.001
FEWEST_PAIRS = 8

_TOLERANCE_S = 0.005  # room for edges sampled at 250 Hz
_WANDER = 20e-6  # how far the drift itself may change across a gap
_CANDIDATES = 4
_SEARCH_BUDGET = 6e7  # look-ups, a few seconds' worth
_SHORTEST_PIECE_S = 30.0
_END_SLOPE_S = 180.0


@dataclass(frozen=True)
class ClockCurve:
    """The other clock's lead over the box's, straight between knots and beyond them."""

    knots_s: Floats
    leads_s: Floats

    def __call__(self, time_s: Floats) -> Floats:
        knots_s = self.knots_s
        inside_s = np.clip(time_s, knots_s[0], knots_s[-1])
        # Past an end, the slope of its last minutes is steadier than that of its last piece.
        run_s = min(_END_SLOPE_S, knots_s[-1] - knots_s[0])
        back_s = np.where(time_s < knots_s[0], knots_s[0] + run_s, knots_s[-1] - run_s)
        lead_s = np.interp(inside_s, knots_s, self.leads_s)
        rise_s = lead_s - np.interp(back_s, knots_s, self.leads_s)
        return np.asarray(time_s + lead_s + rise_s / run_s * np.abs(time_s - inside_s))

    def shifted(self, by_s: float) -> ClockCurve:
        return ClockCurve(self.knots_s, self.leads_s + by_s)


@dataclass(frozen=True)
class Match:
    """A curve, and how near to it a pulse's edge lies if it is the pulse's own."""

    curve: ClockCurve
    within_s: float


def nearest(edges_s: Floats, times_s: Floats) -> Indices:
    """Return the place of the edge nearest to each time."""
    after = np.clip(np.searchsorted(edges_s, times_s), 1, len(edges_s) - 1)
    return after - (times_s - edges_s[after - 1] < edges_s[after] - times_s)


def pair(expected_s: Floats, edges_s: Floats, within_s: float | Floats) -> tuple[Indices, Indices]:
    """Return the places of the pulses that have an edge where expected, and of those edges."""
    edges = nearest(edges_s, expected_s)
    pulses = np.flatnonzero(np.abs(edges_s[edges] - expected_s) <= within_s)
    edges, first = np.unique(edges[pulses], return_index=True)
    return pulses[first], edges


def usual_interval_s(pulses_s: Floats) -> float:
    return float(np.median(np.diff(pulses_s)))


def tolerance_s(pulses_s: Floats) -> float:
    """Return the furthest that an edge may lie from its pulse."""
    return min(_TOLERANCE_S, 0.4 * usual_interval_s(pulses_s))


def is_even(pulses_s: Floats) -> bool:
    """Return whether the pulses are nearly evenly spaced, as those of frames are."""
    low_s, high_s = np.quantile(np.diff(pulses_s), [0.25, 0.75])
    return bool(high_s - low_s < 2 * _TOLERANCE_S)


def candidates(pulses_s: Floats, edges_s: Floats) -> Iterator[list[Match]]:
    """Yield the best matches that grow from each of several runs of pulses."""
    length = min(len(pulses_s), 48 if is_even(pulses_s) else 12)
    near_s, last = tolerance_s(pulses_s), len(pulses_s) - length
    # The longest gap is the best landmark. Then golden steps cover the rest ever more finely.
    starts = [min(last, max(0, int(np.argmax(np.diff(pulses_s))) - length // 2))]
    affordable = max(2, int(_SEARCH_BUDGET / length / len(edges_s)))
    count = min(affordable, 4 + 3 * len(pulses_s) // length, 5 if length > 12 else 400)
    starts += [round(last * (step * 0.618034 % 1)) for step in range(count)]
    for start in dict.fromkeys(starts):
        run_s = pulses_s[start : start + length]
        places = _likely_places(run_s - run_s[0], edges_s, near_s)
        if start == 0 and length > 12:  # if all places look alike, the first may still be right
            places = list(dict.fromkeys([*places, 0]))
        grown = (_grow(pulses_s, edges_s, start, length, edges_s[at], near_s) for at in places)
        yield [match for match in grown if match is not None]


def _likely_places(offsets_s: Floats, edges_s: Floats, near_s: float) -> list[int]:
    """Return the edges at which this run of pulses could best begin."""
    cost, hits = np.zeros(len(edges_s)), np.ones(len(edges_s))
    for offset_s in offsets_s[1:]:
        expected_s = edges_s + offset_s
        miss = np.abs(edges_s[nearest(edges_s, expected_s)] - expected_s)
        miss /= near_s + MAX_DRIFT * offset_s
        cost += np.minimum(miss, 1)
        hits += miss < 1
    # Among evenly spaced pulses, only a gap that the edges share tells one place from another.
    inside = np.searchsorted(edges_s, edges_s + offsets_s[-1] + near_s) - np.arange(len(edges_s))
    cost += 0.2 * (inside > len(offsets_s))
    possible = np.flatnonzero(hits >= len(offsets_s) / 2)
    return [int(at) for at in possible[np.argsort(cost[possible], kind="stable")[:_CANDIDATES]]]


def _grow(
    pulses_s: Floats, edges_s: Floats, start: int, length: int, first_edge_s: float, near_s: float
) -> Match | None:
    leads_s = np.full(len(pulses_s), np.nan)

    def take(block: slice, lead_s: float | Floats, within_s: float | Floats) -> None:
        pulses, edges = pair(pulses_s[block] + lead_s, edges_s, within_s)
        leads_s[block][pulses] = edges_s[edges] - pulses_s[block][pulses]

    run = slice(start, start + length)
    since_s = pulses_s[run] - pulses_s[start]
    take(run, first_edge_s - pulses_s[start], near_s + MAX_DRIFT * since_s)
    seed = start + np.flatnonzero(np.isfinite(leads_s[run]))
    if len(seed) < 3:
        return None

    # Blocks of up to half a minute, each foreseen from the pairs just before it.
    most = max(4, int(_SHORTEST_PIECE_S / usual_interval_s(pulses_s)))
    for onward in (True, False):
        known, at = (seed, start + length) if onward else (seed[::-1], start)
        while at < len(pulses_s) if onward else at > 0:
            size = max(4, min(most, max(length, abs(at - start)) // 2))
            block = slice(at, at + size) if onward else slice(max(0, at - size), at)
            at = block.stop if onward else block.start
            lead_s, slope = _line(pulses_s[known], leads_s[known])
            away_s = pulses_s[block] - pulses_s[known[-1]]
            take(block, lead_s + slope * away_s, near_s + _WANDER * np.abs(away_s))
            found = block.start + np.flatnonzero(np.isfinite(leads_s[block]))
            known = np.r_[known, found if onward else found[::-1]][-max(24, 3 * most) :]
            if not len(found):  # stride on through a stretch with no edges
                most = max(most, min(2 * most, len(pulses_s) // 100))
    paired = np.isfinite(leads_s)
    return _fit(pulses_s[paired], leads_s[paired], near_s)


def _line(times_s: Floats, leads_s: Floats) -> tuple[float, float]:
    """Return the lead at the last time, and its slope. Medians, so that glitches have no pull."""
    half = len(times_s) // 2
    slopes = (leads_s[-half:] - leads_s[:half]) / (times_s[-half:] - times_s[:half])
    slope = float(np.clip(np.median(slopes), -1.1 * MAX_DRIFT, 1.1 * MAX_DRIFT))
    return float(np.median(leads_s - slope * (times_s - times_s[-1]))), slope


def _fit(times_s: Floats, leads_s: Floats, near_s: float) -> Match | None:
    """Fit the pairs, leaving out those that only chance put near."""
    if len(times_s) < FEWEST_PAIRS:
        return None
    misses_s = np.concatenate(
        [
            leads_s[part] - lead_s - slope * (times_s[part] - times_s[part[-1]])
            for part in np.array_split(np.arange(len(times_s)), min(200, len(times_s) // 24 or 1))
            for lead_s, slope in [_line(times_s[part], leads_s[part])]
        ]
    )
    for _ in range(3):
        within_s = float(np.clip(6 * np.median(np.abs(misses_s)), 1e-4, near_s))
        kept = np.abs(misses_s) <= within_s
        if kept.sum() < FEWEST_PAIRS:
            return None
        curve = _simplest_curve(times_s[kept], leads_s[kept])
        misses_s = times_s + leads_s - curve(times_s)
    return Match(curve, within_s)


def _simplest_curve(times_s: Floats, leads_s: Floats) -> ClockCurve:
    """Return a straight line, or as many pieces as the Bayesian information criterion favours."""
    count, base_s = len(times_s), leads_s[0]
    most = max(1, min(count // 10, (times_s[-1] - times_s[0]) // _SHORTEST_PIECE_S, 512))
    scored = []
    for pieces in (2**power for power in range(int(math.log2(most)) + 1)):
        knots_s = times_s[np.linspace(0, count - 1, pieces + 1).astype(int)]
        padded_s = np.r_[knots_s[0], knots_s, knots_s[-1]]
        spline = make_lsq_spline(times_s, leads_s - base_s, padded_s, k=1)
        # Misses of under 20 microseconds are not worth a bend.
        variance = np.mean((spline(times_s) + base_s - leads_s) ** 2) + 20e-6**2
        score = count * math.log(variance) + pieces * math.log(count)
        scored.append((score, ClockCurve(knots_s, spline.c + base_s)))
        if len(scored) > 3 and score > scored[-3][0]:
            break
    return min(scored, key=lambda each: each[0])[1]
