"""The gaze and its fixations, as the maps that Pupil Core's clients expect."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from appliance.config.gaze import Pair

_LONGEST_GAP_S = 0.15  # between samples; in a longer one the eye could have been elsewhere


def gaze_datum(gaze_deg: Pair, screen_deg: Pair) -> dict[str, Any]:
    """Return a gaze's place. `norm_pos` counts from the screen's bottom left, as in Pupil Core."""
    shares = [0.5 + angle / size for angle, size in zip(gaze_deg, screen_deg, strict=True)]
    return {"norm_pos": shares, "gaze_deg": list(gaze_deg)}


class FixationFinder:
    """Says at each sample whether the gaze has stayed in one place. The defaults are PyPlr's."""

    def __init__(self, max_dispersion_deg: float = 3.0, min_duration_s: float = 0.3) -> None:
        self._max_deg, self._min_s = max_dispersion_deg, min_duration_s
        self._recent: deque[tuple[float, float, float, float]] = deque()
        self._count, self._fixating = 0, False

    def step(
        self, time_s: float, gaze_deg: Pair | None, confidence: float, screen_deg: Pair
    ) -> dict[str, Any] | None:
        """Return the fixation over the last `min_duration_s`, if there is one."""
        recent, before, self._fixating = self._recent, self._fixating, False
        if gaze_deg is None or (recent and not 0 < time_s - recent[-1][0] < _LONGEST_GAP_S):
            recent.clear()
        if gaze_deg is None:
            return None
        recent.append((time_s, *gaze_deg, confidence))
        while len(recent) > 1 and time_s - recent[1][0] >= self._min_s:
            recent.popleft()
        times_s, xs, ys, confidences = zip(*recent, strict=True)
        dispersion_deg = math.hypot(max(xs) - min(xs), max(ys) - min(ys))
        if time_s - times_s[0] < self._min_s or dispersion_deg > self._max_deg:
            return None
        self._count, self._fixating = self._count + (not before), True
        return {
            **gaze_datum((sum(xs) / len(xs), sum(ys) / len(ys)), screen_deg),
            "id": self._count - 1,
            "timestamp": times_s[0],
            "duration": 1000 * (time_s - times_s[0]),
            "dispersion": dispersion_deg,
            "confidence": sum(confidences) / len(confidences),
            "method": "2d gaze",
        }
