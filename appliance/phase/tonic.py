"""The pupil's size against its own recent past, and events for staying large or small."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right, insort
from collections import deque

from appliance.config.phase import TonicSettings
from appliance.core.events import Sample
from appliance.phase.detector import Candidate
from appliance.phase.history import History

_NOTES = 600
_SMOOTH_S = 0.1
_LEAST_S = 3.0  # of good signal, before there is a level
_READY_S = 30.0  # and before a percentile means enough to fire on
_LOST_S = 1.0  # a longer loss restarts the hold
_RETURN = 0.1  # how far back the level must come before the same kind can fire again


class TonicDetector:
    """Finds when the pupil has stayed large or small.

    `level` is the size's percentile in the window, from 0 to 1. It is None in a blink.
    """

    def __init__(self, settings: TonicSettings) -> None:
        self._settings = settings
        self._history = History()
        self._notes: deque[tuple[float, float]] = deque()
        self._ranked: list[float] = []
        self._size = 0.0
        self._noted_s = self._seen_s = -math.inf
        self._since_s = {"tonic_high": math.inf, "tonic_low": math.inf}
        self._offered: set[str] = set()
        self._spent: set[str] = set()
        self.level: float | None = None

    def step(self, sample: Sample) -> list[Candidate]:
        history, settings = self._history, self._settings
        ticked = history.add(sample)
        if sample.pupil is None or not history.fresh:
            self.level = None
            return []
        if not ticked:
            return []
        now_s = history.now_s
        away_s, self._seen_s = now_s - self._seen_s, now_s
        self._size += (history.size - self._size) * (1 - math.exp(-away_s / _SMOOTH_S))
        size = round(self._size, 12)  # so that a constant size ties with itself
        if now_s - self._noted_s >= settings.window_s / _NOTES:
            self._note(now_s, size)
        if history.seen_s < _LEAST_S:
            return []
        below, upto = (find(self._ranked, size) for find in (bisect_left, bisect_right))
        self.level = (below + upto) / 2 / len(self._ranked)
        if history.seen_s < min(_READY_S, settings.window_s):
            return []
        return [
            *self._hold("tonic_high", self.level - settings.high_percentile / 100, away_s),
            *self._hold("tonic_low", settings.low_percentile / 100 - self.level, away_s),
        ]

    def taken(self, kind: str) -> None:
        self._spent.add(kind)

    def _note(self, now_s: float, size: float) -> None:
        # The window counts only good signal, so a long loss does not empty it.
        self._noted_s, seen_s = now_s, self._history.seen_s
        self._notes.append((seen_s, size))
        insort(self._ranked, size)
        while self._notes[0][0] < seen_s - self._settings.window_s:
            del self._ranked[bisect_left(self._ranked, self._notes.popleft()[1])]

    def _hold(self, kind: str, beyond: float, away_s: float) -> list[Candidate]:
        now_s = self._history.now_s
        if beyond < -_RETURN:
            self._spent.discard(kind)
        if beyond <= 0 or away_s > _LOST_S:
            self._since_s[kind] = math.inf
            self._offered.discard(kind)
            return []
        self._since_s[kind] = min(self._since_s[kind], now_s)
        if kind in self._spent or now_s - self._since_s[kind] < self._settings.hold_s:
            return []
        again = kind in self._offered
        self._offered.add(kind)
        return [Candidate(kind, again=again)]
