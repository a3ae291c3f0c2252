"""The virtual eye's light reflex, and the flash in the virtual camera's picture."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cv2
from numpy.typing import NDArray

from hw.sim.eye import EyePose

Exposure = Callable[[float], tuple[float, float]]
"""Gives the illuminance and the melanopic EDI at the eye, in lx, at a time on the clock."""

LATENCY_S = 0.25
_STEP_S = 0.002
_LONGEST_GAP_S = 2.0


def _saturating(level: float, half: float) -> float:
    return level / (level + half)


class VirtualReflex:
    """A quick constriction that follows illuminance, and a melanopic one that outlasts the light.

    Both begin `LATENCY_S` after the light. The sizes are plausible for a person, not fitted to one.
    """

    def __init__(self, exposure: Exposure) -> None:
        self._exposure = exposure
        self._time_s = -math.inf
        self._quick = self._slow = 0.0

    def constrict(self, pose: EyePose, time_s: float) -> EyePose:
        """Return the pose with its pupil constricted by the light so far. Times must not fall."""
        span_s = min(time_s - self._time_s, _LONGEST_GAP_S)
        steps = math.ceil(span_s / _STEP_S)
        for left in range(steps, 0, -1):
            step_s = span_s / steps
            lux, melanopic_lux = self._exposure(time_s - (left - 0.5) * step_s - LATENCY_S)
            aim = 0.4 * _saturating(math.sqrt(lux), 5)
            slow = 0.3 * _saturating(melanopic_lux, 1500) - self._slow
            # It closes at a steady top speed at first, so the latency is one sharp corner.
            gap = aim - self._quick
            self._quick += step_s * (min(gap / 0.25, aim / 0.6) if gap > 0 else gap / 1.4)
            self._slow += slow * step_s / (0.8 if slow > 0 else 20)
        self._time_s = time_s
        return replace(pose, diameter_px=pose.diameter_px * (1 - self._quick) * (1 - self._slow))

    def flash(self, image: NDArray[Any], time_s: float) -> NDArray[Any]:
        """Brighten the picture by the visible light that leaks through the infra-red filter."""
        lux = self._exposure(time_s)[0]
        return cv2.convertScaleAbs(image, beta=16 * _saturating(lux, 100)) if lux else image
