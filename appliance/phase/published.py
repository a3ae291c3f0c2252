"""The detector of Kronemer et al. 2024 (doi:10.3758/s13428-024-02545-7), as its program behaves."""

from __future__ import annotations

import math
from collections import deque
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from appliance.config.phase import PublishedSettings
from appliance.core.events import Sample
from appliance.phase.detector import Candidate

_RATE_STEPS = 60
_GAP_S = 0.25  # with at least three periods, a step in time that counts as a missing sample
_LEAST_PERIOD_S = 0.0003  # no tracker is faster


def local_maxima(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the heights of the local maxima. A plateau counts once, and the ends never do."""
    levels = values[np.diff(values, prepend=np.nan) != 0]
    inner = levels[1:-1]
    return np.asarray(inner[(inner > levels[:-2]) & (inner > levels[2:])])


@lru_cache(maxsize=128)
def _fit_end(count: int) -> NDArray[np.float64]:
    """Return the weights that give the last value of a least-squares quadratic."""
    if count <= 3:
        return np.asarray(np.eye(count)[-1])
    powers = np.vander(np.linspace(-1, 1, count), 3)
    return np.asarray(powers @ np.linalg.solve(powers.T @ powers, powers[-1]))


class PublishedDetector:
    """Tells the phase from a curve fitted to the latest samples.

    It counts in samples, as the original does, and learns the rate from their times.
    """

    def __init__(self, settings: PublishedSettings) -> None:
        self._settings = settings
        self._steps_s: deque[float] = deque(maxlen=_RATE_STEPS)
        self._last_s: float | None = None
        self._period_s = math.inf
        self._rate_known = self._gap = self._ready = False
        self._block_size = 2
        self._block: list[float] = []
        self._baseline: list[float] = []
        self._search: list[float] = []
        self._last_fit: float | None = None
        self._peak, self._trough, self._dilation, self._constriction = 0.0, 0.0, 50.0, -50.0

    def step(self, sample: Sample) -> list[Candidate]:
        self._note_time(sample.time_s)
        self._block.append(sample.pupil or math.nan)
        if len(self._block) < self._block_size:
            return []
        block, self._block = self._block, []
        self._baseline += block
        self._search += block
        if self._longer_than(self._baseline, self._settings.baseline_s):
            self._renew_thresholds()
        missing, self._gap = self._gap or math.isnan(sum(block)), False
        if missing or self._longer_than(self._search, self._settings.search_s):
            self._empty_search()
            return []
        kind = self._classify()
        return [Candidate(kind, self._ready)] if kind else []

    def taken(self, kind: str) -> None:
        self._empty_search()

    def _empty_search(self) -> None:
        self._search, self._last_fit = [], None

    def _note_time(self, time_s: float) -> None:
        if self._last_s is not None:
            step_s = time_s - self._last_s
            self._gap |= step_s > max(_GAP_S, 3 * self._period_s)
            self._steps_s.append(step_s)
            if not self._rate_known:
                self._renew_rate()
        self._last_s = time_s

    def _renew_rate(self) -> None:
        steps_s = sorted(self._steps_s)
        usual_s = [step_s for step_s in steps_s if step_s < 1.5 * steps_s[len(steps_s) // 2]]
        period_s = sum(usual_s) / len(usual_s)
        # Samples stamped on arrival come in bursts, whose own steps say nothing of the rate.
        unbroken_s = [step_s for step_s in steps_s if step_s < _GAP_S] or usual_s
        mean_s = sum(unbroken_s) / len(unbroken_s)
        bursts = mean_s > 2 * period_s or period_s < _LEAST_PERIOD_S
        self._period_s = max(mean_s, _LEAST_PERIOD_S) if bursts else period_s
        self._rate_known = len(steps_s) == _RATE_STEPS and not bursts
        # The slack lets a rate just under 60 Hz, or rounded times, still give blocks of six.
        self._block_size = max(2, int(self._settings.block_s / self._period_s * 1.025))

    def _longer_than(self, window: list[float], limit_s: float) -> bool:
        return (len(window) - 0.3 * self._block_size) * self._period_s > limit_s

    def _renew_thresholds(self) -> None:
        whole, self._baseline = np.array(self._baseline), []
        self._renew_rate()
        seen = whole[~np.isnan(whole)]
        if 2 * len(seen) < len(whole) or len(seen) < 3:
            return
        seen -= seen.mean()
        maxima, minima, settings = local_maxima(seen), -local_maxima(-seen), self._settings
        if len(maxima):
            self._peak = float(np.percentile(maxima, settings.peak_percentile))
        if len(minima):
            self._trough = float(np.percentile(minima, settings.trough_percentile))
        slopes = (settings.dilation_percentile, settings.constriction_percentile)
        self._dilation, self._constriction = np.percentile(np.diff(seen), slopes).tolist()
        self._ready = True

    def _classify(self) -> str | None:
        window = np.array(self._search)
        window -= window.mean()
        before, self._last_fit = self._last_fit, float(_fit_end(len(window)) @ window)
        if before is None:
            return None
        change, size = self._last_fit - before, window[-1]
        if abs(change) < 1e-12 * abs(self._search[-1]):  # rounding error in a flat trace
            change = 0.0
        if change > 0 and size < self._trough:
            return "trough"
        if change < 0 and size > self._peak:
            return "peak"
        if change > self._dilation:
            return "dilation"
        return "constriction" if change < self._constriction else None
