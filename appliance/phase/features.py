"""What the network sees: the trace's recent shape, and this subject's habits, free of any unit."""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from appliance.phase.history import SPAN_S, History

_BEFORE_S = np.concatenate([np.arange(-SPAN_S, -2.01, 0.05), np.arange(-120, 1) / 60])
_EDGES_S = [0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.27, 0.35, 0.45, 0.55, 0.7, 0.85, 1, 1.2, 1.45, 1.7]
_EDGES_S += [2, 2.4, 2.9, 3.5, 4.2, 5, 6.2, 8]
_NOTE_S = 0.23  # between notes of the subject's habits
_NOTES = 520  # two minutes of them
_LATELY = 12  # notes
_LEAST_SWING = 0.0025  # the usual change over a second, as a share of the size
_LEAST_LATELY = 0.04  # of this subject's larger changes


def _mean(near_s: float, far_s: float) -> NDArray[np.float64]:
    """Return the weights that average the trace between two ages."""
    inside = (near_s - 1e-6 <= -_BEFORE_S) & (far_s - 1e-6 > -_BEFORE_S)
    return np.asarray(inside / inside.sum())


def _fit(reach_s: float) -> list[NDArray[np.float64]]:
    """Return the weights for the present slope and bend of a parabola fitted to recent points."""
    weight = np.exp(-((_BEFORE_S / reach_s) ** 2))
    terms = np.linalg.pinv(np.vander(_BEFORE_S, 3) * weight[:, None]) * weight
    return [terms[1] * reach_s**0.3, terms[0] * reach_s**1.3]


def _bend(width_s: float) -> NDArray[np.float64]:
    near, middle, far = (_mean(n * width_s, (n + 1) * width_s) for n in range(3))
    return near - 2 * middle + far


def _shapes() -> NDArray[np.float64]:
    means = [_mean(*ages_s) for ages_s in pairwise(_EDGES_S)]
    ages_s = [(near_s + far_s) / 2 for near_s, far_s in pairwise(_EDGES_S)]
    apart_s = np.diff(ages_s)
    slopes = [(a - b) / s**0.7 for (a, b), s in zip(pairwise(means), apart_s, strict=True)]
    rises = [_mean(0, 0.15) - mean for mean in means[8::2]]
    fits = [row for reach_s in (0.12, 0.2, 0.35, 0.6, 1.0) for row in _fit(reach_s)]
    return np.array(slopes + rises + fits)


_SHAPES = _shapes()
# The first is the change over a second, which is the unit of everything else.
_HABITS = np.array(
    [_mean(0, 0.25) - _mean(age_s, age_s + 0.25) for age_s in (1, 0.25, 3)]
    + [_bend(width_s) for width_s in (0.05, 0.1, 0.2, 0.4, 0.8)]
)


def _steps(age_s: float) -> NDArray[np.float64]:
    """Return the weights for the changes that led up to a moment of this age."""
    edges_s = age_s + np.array([0, 1, 3, 6, 9, 12, 15, 18, 24, 30, 36, 45, 57, 75, 102]) / 60
    return -np.diff([_mean(*ages_s) for ages_s in pairwise(edges_s)], axis=0)


def _smooth_slope(age_s: float) -> NDArray[np.float64]:
    """Return the weights for the slope at a past moment, from both sides of it."""
    offset_s = _BEFORE_S + age_s
    weight = offset_s * np.exp(-((offset_s / 0.1) ** 2) / 2)
    weight -= weight.sum() * np.abs(weight) / np.abs(weight).sum()
    return np.asarray(weight / (weight @ offset_s))


_LESSON_AGE_S = 0.75
_STEPS = _steps(0)
_AHEAD_S = (-0.2, 0, 0.2, 0.45)
_LESSON = np.array([*_steps(_LESSON_AGE_S), *(_smooth_slope(_LESSON_AGE_S - s) for s in _AHEAD_S)])
_LINEAR = len(_SHAPES) + len(_AHEAD_S)
COUNT = _LINEAR + len(_HABITS) + 14


class _OwnForecast:
    """A linear forecast of the slope, learnt from what this pupil went on to do."""

    def __init__(self) -> None:
        self._moments = np.zeros((len(_LESSON), len(_LESSON)))

    def learn(self, sizes: NDArray[np.float64], scale: float) -> None:
        lesson = _LESSON @ sizes / scale
        lesson /= math.sqrt(1 + lesson @ lesson / 16)  # so that no one artefact weighs much
        self._moments *= 1 - 1 / _NOTES
        self._moments += lesson[:, None] * lesson

    def solve(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the forecast's weights, and the share of each slope that it has explained."""
        moments, count = self._moments, len(_STEPS)
        given, cross = moments[:count, :count], moments[:count, count:]
        solved = np.linalg.solve(given + np.diag(0.01 + 0.003 * given.diagonal()), cross)
        explained = (solved * cross).sum(axis=0) / (1 + moments.diagonal()[count:])
        return solved.T @ _STEPS, explained


class Features:
    """Computes the forecast network's inputs from the history.

    Call `note` at each fresh point of the history, and then `now` if wanted.
    """

    def __init__(self, history: History) -> None:
        self._history = history
        self._notes = np.zeros((len(_HABITS) + 1, _NOTES))
        self._count = 0
        self._noted_s = -math.inf
        self._vector = np.zeros(COUNT, np.float32)
        self._own = _OwnForecast()
        self._linear = np.zeros((_LINEAR, len(_BEFORE_S)))
        self._linear[: len(_SHAPES)] = _SHAPES
        self._lately: deque[float] = deque(maxlen=_LATELY)
        self._middle, self._large = 1.0, 0.0
        self.still = True  # the changes are too small to be the pupil's, or have stopped
        self.scale = 0.0  # the median change over a second; 0 until there is one

    def note(self) -> None:
        """Keep up with the subject's habits."""
        history = self._history
        if history.now_s - self._noted_s < _NOTE_S or history.seen_s < 1.2:
            return
        self._noted_s, place = history.now_s, self._count % _NOTES
        sizes = history.at(_BEFORE_S)
        if self.scale and history.now_s - history.resumed_s > 1.5 * _LESSON_AGE_S:
            self._own.learn(sizes, self.scale)
        self._notes[:-1, place] = _HABITS @ sizes
        self._notes[-1, place] = history.size
        self._count += 1
        if self._count % 8 == 0:
            self._renew()
        self._lately.append(abs(float(self._notes[0, place])))
        stopped = max(self._lately) < _LEAST_LATELY * self._large
        self.still = stopped or self.scale < _LEAST_SWING * self._middle

    def now(self) -> NDArray[np.float32]:
        """Return the features. The array is reused by the next call."""
        history, vector = self._history, self._vector
        shapes = self._linear @ history.at(_BEFORE_S)
        shapes /= self.scale
        vector[:_LINEAR] = np.arcsinh(shapes)
        since_s = history.now_s - history.resumed_s
        vector[-5:] = (
            math.exp(-since_s / 0.3),
            math.exp(-since_s / 1.5),
            math.exp(-since_s / 2) * math.log1p(history.gap_s),
            math.exp((history.jolted_s - history.now_s) / 0.4),
            math.asinh((history.size - self._middle) / self.scale / 2),
        )
        return vector

    def _renew(self) -> None:
        notes = self._notes[:, : self._count]
        count = notes.shape[1]
        ranks = [count // 10, count // 2, count - 1 - count // 10]
        sizes = np.sort(np.abs(notes))[:, ranks]
        low, middle, high = np.sort(notes[1])[ranks]
        self._middle, self._large = float(sizes[-1, 1]), float(sizes[0, 2])
        self.scale = max(float(sizes[0, 1]), 1e-6 * self._middle)
        ratios = [
            *sizes[1:-1, 1],
            *sizes[:2, 2],
            sizes[-1, 2] - sizes[-1, 0],
            min(self._history.usual_step, 100 * self.scale),
        ]
        spread = high - low + 1e-6 * self.scale
        self._linear[len(_SHAPES) :], explained = self._own.solve()
        self._vector[_LINEAR:-5] = (
            *explained[1:3],
            *np.log(np.array(ratios) / self.scale + 0.003),
            3 * (high + low) / spread,  # people constrict fast, and mice dilate fast
            6 * middle / spread,
            math.log(self._history.period_s / 0.04),
            math.log(count / _NOTES) / 2,
        )
