"""Examples for the forecast's network, and fitting it to them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

from appliance.analysis.phase_truth import REACH_S, RULES, Floats, find_phase_truth
from appliance.core.events import PHASES
from appliance.core.trace import Trace
from appliance.phase.features import Features
from appliance.phase.history import History
from appliance.phase.network import LEADS_MS, OUTPUTS, PAPER, PER_LEAD, Network, Weights
from appliance.training import phase_traces as traces

Rows = NDArray[np.float32]
Examples = tuple[Rows, Rows]
"""Features and answers. An answer that is NaN teaches nothing."""

_STRETCH_S = 120
_APART_S = 0.19  # nearer examples would only repeat each other
_WIDTHS = (128, 64)
_BATCH = 512
_LOGITS = OUTPUTS - 1  # the promise is fitted afterwards
_AHEAD = 14  # examples in 3 s


def features_of(trace: Trace, apart_s: float = 0) -> tuple[Floats, Rows]:
    """Return times and features, made by the code that the live detector runs."""
    history = History()
    features = Features(history)
    times_s, rows, next_s = [], [], -math.inf
    for sample in trace.samples():
        if history.add(sample) and history.fresh:
            features.note()
            if features.scale and sample.time_s >= next_s:
                next_s = sample.time_s + apart_s
                times_s.append(sample.time_s)
                rows.append(features.now().copy())
    return np.array(times_s), np.array(rows)


def targets_of(trace: Trace, times_s: Floats) -> Rows:
    """Return what the network should say at these times of a moving pupil."""
    truth = find_phase_truth(trace.time_s, trace.pupil)
    columns: list[NDArray[np.generic]] = []
    for lead_ms in LEADS_MS:
        places = truth.places(times_s + lead_ms / 1000)
        columns += [truth.phases[rule][kind][places] for rule in RULES for kind in PHASES]
        for kind in ("peak", "trough"):
            lags_s = truth.lags_s(kind, places)
            passed = np.clip(0.5 + lags_s / (2 * REACH_S), 0, 1)
            columns.append(np.where(np.abs(lags_s) <= 1.6 * REACH_S, passed, np.nan))
    return np.column_stack([*columns, np.ones(len(times_s))]).astype(np.float32)


def _examples(trace: Trace, moving: bool = True) -> Examples:
    times_s, rows = features_of(trace, _APART_S)
    if moving:
        return rows, targets_of(trace, times_s)
    answers = np.full((len(rows), _LOGITS), np.nan, np.float32)
    answers[:, -1] = 0
    return rows, answers


def joined(parts: Iterable[Examples]) -> Examples:
    features, answers = zip(*(part for part in parts if len(part[0])), strict=True)
    return np.concatenate(features), np.concatenate(answers)


def simulated(species: str, stretches: int, seed: int) -> Examples:
    """Return examples of "human", "mouse", "waves" or a "still" pupil."""
    rng = np.random.default_rng(seed)

    def one() -> Examples:
        if species == "still":
            return _examples(traces.measured(rng, np.ones(40 * 60)), moving=False)
        size = traces.moving_pupil(rng, _STRETCH_S, species)
        return _examples(traces.measured(rng, size, 1.0 if species == "mouse" else 0.4))

    return joined(one() for _ in range(stretches))


def real(recorded: Sequence[Trace], stretches: int, seed: int) -> Examples:
    """Return examples from varied stretches of real traces."""
    rng = np.random.default_rng(seed)
    picked = (recorded[n % len(recorded)] for n in range(stretches))
    return joined(_examples(traces.varied(rng, trace, _STRETCH_S)) for trace in picked)


def fit(examples: Examples, steps: int = 8000, seed: int = 0) -> Weights:
    """Fit the network by AdamW on the cross-entropy."""
    features, answers = examples
    rng = np.random.default_rng(seed)
    mean, spread = features.mean(axis=0), features.std(axis=0)
    features = (features - mean) / spread
    worth = np.where(np.arange(_LOGITS) < PER_LEAD, 1, 0.2).astype(np.float32)  # most use no lead
    worth[-1] = 1
    known, answers = ~np.isnan(answers) * worth / _BATCH, np.nan_to_num(answers)
    parts = []
    for ins, outs in pairwise((features.shape[1], *_WIDTHS, _LOGITS)):
        parts += [rng.normal(0, ins**-0.5, (ins, outs)), np.zeros(outs)]
    parts = [part.astype(np.float32) for part in parts]
    pace, power = ([np.zeros_like(part) for part in parts] for _ in range(2))
    for step in range(steps):
        batch = rng.integers(len(features), size=_BATCH)
        layers = [features[batch]]
        for weight, bias in (parts[0:2], parts[2:4]):
            layers.append(np.maximum(layers[-1] @ weight + bias, 0))
        error = (expit(layers[-1] @ parts[4] + parts[5]) - answers[batch]) * known[batch]
        slopes: list[Rows] = []
        for layer in (2, 1, 0):
            slopes = [layers[layer].T @ error, error.sum(axis=0), *slopes]
            if layer:
                error = (error @ parts[2 * layer].T) * (layers[layer] > 0)
        rate = 4e-3 * min(1, step / 200) * (1 + math.cos(math.pi * step / steps)) / 2
        for part, slope, first, second in zip(parts, slopes, pace, power, strict=True):
            first += 0.1 * (slope - first)
            second += 0.01 * (slope * slope + 1e-20 - second)
            part -= rate * (first / (np.sqrt(second) + 1e-8) + 0.1 * (part.ndim - 1) * part)
    parts[0] /= spread[:, None]
    parts[1] -= mean @ parts[0]
    for part in parts:
        part[np.abs(part) < 1e-12] = 0  # denormal numbers are slow to multiply
    return with_promise({f"{'wb'[n % 2]}{n // 2}": part for n, part in enumerate(parts)}, examples)


def with_promise(weights: Weights, examples: Examples) -> Weights:
    """Add the last output: a linear guess at how good a turn the network is about to find."""

    def widened(column: Rows) -> Weights:
        weight, bias = np.c_[weights["w2"], column[:-1]], np.r_[weights["b2"], column[-1]]
        return {**weights, "w2": weight, "b2": bias}

    network = Network(widened(np.zeros(_WIDTHS[-1] + 1, np.float32)), 0)
    features = examples[0][examples[1][:, -1] == 1]  # of moving pupils, in order of time
    said = expit(network(features))
    merit = (said[:, 1:PAPER:2] * said[:, PAPER + 1 : 2 * PAPER : 2]).max(axis=1)
    best = np.roll(maximum_filter1d(merit, _AHEAD), -1 - _AHEAD // 2)[::3]
    given = np.c_[network.hidden(features[::3]), np.ones(len(best))]
    solved = np.linalg.solve(given.T @ given + np.eye(given.shape[1]), given.T @ best)
    return widened(solved.astype(np.float32))
