"""The forecast detector: the probability of each phase at the moment the stimulus will arrive."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import NDArray

from appliance.config.phase import PhaseSettings
from appliance.core.events import PHASES, Sample
from appliance.phase.detector import Candidate
from appliance.phase.features import Features
from appliance.phase.history import History
from appliance.phase.margin import Margin
from appliance.phase.network import MOVING, PAPER, PASSED, PROMISE, Network, built_in_weights
from appliance.phase.pacing import Pacer, RequestPacer

Model = Callable[[NDArray[np.float32]], NDArray[np.float32]]
"""Features to logits, laid out as `Network` gives them."""

_READY_S = 7.0  # of good signal
_CALM_S = 0.1  # after a steep step, which may be a lid on its way
_SETTLE_S = 0.15  # after a gap
_LASTING_S = 0.1  # a lid's first touch looks like a slope, but not for this long
_EARLY, _LATE = 0.4, 0.65  # on the scale of "passed", where 0.5 is the turn itself
_LATE_PEAK, _LATE_TROUGH = 12.0, 8.0  # what lateness costs
_PATIENCE = 0.3  # how far a request prefers a turn that has passed
_STILL_RISING = 0.35
_YIELDING = 0.1
_MOVING_S = 6.0
_MOVING_CAP, _MOVING_LEAST = 5.0, 2.0


class ForecastDetector:
    """Finds phase events from the network's probabilities.

    `probabilities` is None while it warms up and in a blink, and all 0 for a still pupil.
    """

    def __init__(
        self,
        settings: PhaseSettings,
        kinds: Collection[str],
        model: Model | None = None,
        requested: RequestPacer | None = None,
    ) -> None:
        self._history = History()
        self._features = Features(self._history)
        self._margin = Margin()
        self._model = model or Network(built_in_weights(), settings.lead_ms)
        self._pacer = requested or Pacer(settings.forecast, kinds)
        self._yielding = _YIELDING if {"peak", "trough"} & {*kinds} and not requested else 0
        self._requested = requested is not None
        self._slopes: deque[tuple[float, float, float]] = deque()
        self._moving = 0.0  # the evidence that this is a pupil's movement, and not noise
        self.probabilities: dict[str, float] | None = None

    def step(self, sample: Sample) -> list[Candidate]:
        history, features = self._history, self._features
        ticked, clear = history.add(sample), self._margin.is_clear(sample)
        if sample.pupil is None or not history.fresh:
            self.probabilities = None
        if not (ticked and history.fresh):
            return []
        features.note()
        if not features.scale:
            return []
        logits = self._model(features.now()).tolist()
        said = [0.5 + 0.5 * math.tanh(logit / 2) for logit in logits]
        merits = self._merits(said, logits[PROMISE])
        if clear:
            self._pacer.note(history.now_s, merits)
        else:
            self._pacer.rest(history.now_s)
        evidence = max(-_MOVING_CAP, min(_MOVING_CAP, logits[MOVING]))
        self._moving += (evidence - self._moving) * min(1, history.period_s / _MOVING_S)
        if history.seen_s < _READY_S or sample.pupil is None:
            return []
        if not clear or features.still or self._moving < _MOVING_LEAST or evidence < 0:
            self.probabilities = dict.fromkeys(PHASES, 0.0)
            return []
        self.probabilities = dict(zip(PHASES, said, strict=False))
        return self._pacer.choose(history.now_s, said, merits)

    def taken(self, kind: str) -> None:
        self._pacer.taken(kind)

    def _merits(self, said: list[float], promise: float) -> list[float]:
        """Rate the moment for each phase: right by both rules, in time, and clear of the lid."""
        history, slopes = self._history, self._slopes
        now_s = history.now_s
        merits = [said[kind] * said[PAPER + kind] ** 2 for kind in range(4)]
        slopes.append((now_s, merits[0], merits[2]))
        while len(slopes) > 1 and now_s - slopes[1][0] > _LASTING_S - 1e-4:
            slopes.popleft()
        if (
            now_s - history.jolted_s < _CALM_S + 1e-4
            or now_s - history.resumed_s < _SETTLE_S - 1e-4
        ):
            return [0.0] * 4
        # A slope's event uses up the interval, so it should not come just before a good turn.
        worth = 1 - self._yielding * max(0.0, min(1.0, promise))
        merits[0] = worth * min(merits[0], slopes[0][1])
        merits[2] = worth * min(merits[2], slopes[0][2])
        merits[1] = said[1] if said[PAPER] < _STILL_RISING else 0  # a dilation may only be pausing
        turns = (1, said[PASSED], _LATE_PEAK), (3, said[PASSED + 1], _LATE_TROUGH)
        for kind, passed, cost in turns:
            # A turn is surest once it is over, so lateness must cost something. A request has
            # only a few turns to choose from, and gives some promptness to be sure of one.
            late = max(0.0, passed - _LATE)
            timing = passed**_PATIENCE if self._requested else math.exp(-cost * late**2)
            merits[kind] *= timing if passed > _EARLY else 0
        return merits
