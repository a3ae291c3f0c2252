"""The last seconds of the pupil, thinned to about 60 Hz, with blinks and their edges cut out."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from appliance.core.events import Sample

SPAN_S = 8.0
_TICK_US = 14_000  # faster samples are averaged into points at least this far apart
_KEPT = round(SPAN_S * 1e6 / _TICK_US) + 8
_EDGE_S = 0.105  # the lid is already, or still, on the pupil this near a loss
# In usual steps. Not whole numbers, so that whole-numbered sizes never tie with them.
_JUMP, _JOLT = 13.07, 7.03
_STEPS = 600


class History:
    """The recent trace that the forecast looks at.

    Times count from the first sample, and sizes are shares of the first valid one. So neither the
    clock's origin nor the unit can change a result.
    """

    def __init__(self) -> None:
        self._times_s, self._sizes = np.zeros(2 * _KEPT), np.zeros(2 * _KEPT)
        self._count = 0
        self._origin_s: float | None = None
        self._unit = 0.0
        self._tick_us = -_TICK_US
        self._sum, self._valid, self._all = 0.0, 0, 0
        self._before = math.nan
        self._steps, self._step_count = np.zeros(_STEPS), 0
        self._periods_s: deque[float] = deque(maxlen=31)
        self._ticks = 0
        self._lost_s = -math.inf
        self._point_s = -math.inf
        self._broken = False
        self.now_s = 0.0
        self.size = math.nan
        self.period_s = 0.1
        self.usual_step = math.inf
        self.seen_s = 0.0  # how much good signal there has been
        self.resumed_s = 0.0  # when the latest gap ended
        self.gap_s = SPAN_S  # and its length
        self.jolted_s = -math.inf  # the latest step that was too steep to trust
        self.fresh = False  # whether the latest tick added a point

    def add(self, sample: Sample) -> bool:
        """Take a sample, and say whether it ended a tick."""
        if self._origin_s is None:
            self._origin_s = sample.time_s
        now_us = round((sample.time_s - self._origin_s) * 1e6)
        self._all += 1
        if sample.pupil is not None and 0 < sample.pupil < math.inf:
            self._unit = self._unit or sample.pupil
            self._sum += sample.pupil / self._unit
            self._valid += 1
        if now_us - self._tick_us < _TICK_US:
            return False
        size = self._sum / self._valid if 2 * self._valid > self._all else math.nan
        elapsed_s, self._tick_us = (now_us - self._tick_us) / 1e6, now_us
        self._sum, self._valid, self._all = 0.0, 0, 0
        self.now_s = now_us / 1e6
        self._tick(size, elapsed_s)
        return True

    def at(self, before_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the sizes at these offsets (0 or less) from now. A line bridges each gap."""
        count = self._count
        return np.interp(before_s + self.now_s, self._times_s[:count], self._sizes[:count])

    def _tick(self, size: float, elapsed_s: float) -> None:
        skipped = elapsed_s > max(0.101, 3.1 * self.period_s)
        step = abs(size - self._before) / max(1.0, elapsed_s / self.period_s)
        self._before = size
        self._learn(step, elapsed_s)
        if step > _JOLT * self.usual_step:
            self.jolted_s = self.now_s
        if skipped or math.isnan(size) or step > _JUMP * self.usual_step:
            self._lost_s = self.now_s
            self._cut_edge()
        self.fresh = self.now_s - self._lost_s > _EDGE_S
        if self.fresh:
            self._append(size)
            self.seen_s += elapsed_s

    def _learn(self, step: float, elapsed_s: float) -> None:
        self._periods_s.append(elapsed_s)
        if step > 1e-12:  # a tracker that repeats a value tells nothing of its noise
            self._steps[self._step_count % _STEPS] = step
            self._step_count += 1
        self._ticks += 1
        if self._ticks % 64 == 0 or self._ticks in (3, 8, 16, 32):
            self.period_s = sorted(self._periods_s)[len(self._periods_s) // 2]
            if len(steps := self._steps[: self._step_count]) > 10:
                self.usual_step = float(np.sort(steps)[len(steps) // 2])

    def _cut_edge(self) -> None:
        if not self._broken:
            self._broken = True
            edge_s = min(self.now_s, self._point_s + self.period_s) - _EDGE_S
            while self._count > 1 and self._times_s[self._count - 1] > edge_s:
                self._count -= 1

    def _append(self, size: float) -> None:
        if self._count == len(self._sizes):
            self._times_s[:_KEPT], self._sizes[:_KEPT] = self._times_s[_KEPT:], self._sizes[_KEPT:]
            self._count = _KEPT
        if self._broken:
            self._broken = False
            self.resumed_s, self.gap_s = self.now_s, min(SPAN_S, self.now_s - self._point_s)
        self._times_s[self._count], self._sizes[self._count] = self.now_s, size
        self._count += 1
        self._point_s, self.size = self.now_s, size
