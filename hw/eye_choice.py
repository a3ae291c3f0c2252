"""Which of a tracker's two eyes to follow."""

from __future__ import annotations

import math

_MEMORY_S = 2.0  # much longer than a blink
_MARGIN = 0.15
_SETTLE_S = 0.5


class EyeChoice:
    """Follows the eye with the higher running confidence, and seldom changes its mind.

    The two pupils differ in size, so a change is a step that a detector would take for a phase.
    Samples are not `settled` for a while after one.
    """

    def __init__(self) -> None:
        self.eye: int | None = None
        self._heard: dict[int, tuple[float, float]] = {}  # when, and the running confidence
        self._first_s = self._changed_s = -math.inf

    def hear(self, eye: int, confidence: float, now_s: float) -> None:
        """Take a sample of either eye."""
        if self.eye is None:
            self.eye, self._first_s, self._changed_s = eye, now_s, now_s
        heard_s, mean = self._heard.get(eye, (now_s, confidence))
        mean += (confidence - mean) * -math.expm1((heard_s - now_s) / _MEMORY_S)
        self._heard[eye] = now_s, mean
        heard_s, followed = self._heard[self.eye]
        margin = _MARGIN if now_s - self._first_s > _SETTLE_S else 0
        if mean > followed + margin or now_s - heard_s > _SETTLE_S:
            self.eye, self._changed_s = eye, now_s

    def settled(self, now_s: float) -> bool:
        return now_s - self._changed_s > _SETTLE_S
