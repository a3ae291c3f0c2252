"""What the followed pupil is like, so that its iris, a glint or a paw is not taken for it."""

from __future__ import annotations

import math

from appliance.vision.measurement import Detection

LIKELY, SURE, BETTER = 0.5, 0.85, 0.12  # the network's confidences

# How much the pupil can have changed since it was seen, in natural-log units: a step and a rate.
_SIZE_STEP, _SIZE_RATE_HZ = 0.15, 0.25
_LATER_RATE_HZ = 0.04  # after a second, so that the iris does not soon become possible
_ALIKE_RATE_HZ, _ALIKE_MOST = 0.5, 1.1  # for a detection with this pupil's own grey levels
_ALIKE = 0.35  # levels may differ by this share of the contrast
_FAINT = 1 / 3  # of the contrast
_POLARITY_S = 10.0  # a pupil that is lost for this long may come back bright instead of dark
_RESTING_S = 15.0  # something that has slid over the pupil is refused for this long
_BEST_S = 30.0


def most_growth(elapsed_s: float) -> float:
    """Return how much a pupil can grow or shrink in this time, as a logarithm."""
    return _SIZE_STEP + _SIZE_RATE_HZ * min(elapsed_s, 1) + _LATER_RATE_HZ * max(elapsed_s - 1, 0)


class Identity:
    """One pupil's size, grey levels and confidence.

    `usual` is the confidence of the last second, and `best` the highest of the last half minute.
    """

    def __init__(self, size_px: float, detection: Detection, time_s: float) -> None:
        self.usual = self.best = detection.confidence or 0.0
        self.contrast = detection.contrast
        self._agreed_px, self._agreed_s = size_px, time_s
        # As they were when it was last seen about as well as ever.
        self._sure_px, self._sure_s = size_px, time_s
        self._levels = detection.level, detection.contrast

    def note_confidence(self, confidence: float, elapsed_s: float) -> None:
        """Take the confidence of a frame in which the pupil was followed."""
        self.usual += (confidence - self.usual) * elapsed_s
        self.best = max(self.usual, self.best + (self.usual - self.best) * elapsed_s / _BEST_S)

    def note_size(
        self, size_px: float, levels: tuple[float, float], confidence: float, time_s: float
    ) -> None:
        """Take a size on which the rim and the network agree, its level and its contrast."""
        self._agreed_px, self._agreed_s = size_px, time_s
        if confidence >= self.best - BETTER or time_s - self._sure_s >= _BEST_S:
            self._sure_px, self._sure_s, self._levels = size_px, time_s, levels

    def size_is_possible(self, size_px: float, time_s: float) -> bool:
        """Say whether the pupil can have come to this size since its size was last agreed."""
        return abs(math.log(size_px / self._agreed_px)) < most_growth(time_s - self._agreed_s)

    def is_too_faint(self, contrast: float, confidence: float, time_s: float) -> bool:
        """Say whether this is rather a mark on a paw. Under a dimmed lamp, a pupil stays sure."""
        faint = abs(contrast) < _FAINT * abs(self._levels[1])
        return faint and confidence < self.best - BETTER and time_s - self._sure_s < _BEST_S

    def allows(
        self, detection: Detection, time_s: float, lost_s: float, overrun_s: float | None
    ) -> bool:
        """Say whether a detection could be this pupil.

        If something slid over the pupil, `overrun_s` is the time since which the detection has lain
        there. The pupil had only until then to grow into it.
        """
        assert detection.ellipse
        confidence, size_px = detection.confidence or 0, detection.ellipse.major_px
        level, contrast = self._levels
        if detection.contrast * self.contrast < 0 and lost_s < _POLARITY_S:
            return False
        if overrun_s is not None and size_px > self._agreed_px and lost_s < _RESTING_S:
            return self.size_is_possible(size_px, overrun_s)
        unlike = abs(detection.level - level) + abs(detection.contrast - contrast)
        if unlike < _ALIKE * abs(contrast) and confidence >= self.best - 2 * BETTER:
            most = min(_ALIKE_MOST, _SIZE_STEP + _ALIKE_RATE_HZ * (time_s - self._sure_s))
            if abs(math.log(size_px / self._sure_px)) < most:
                return True
        return self.size_is_possible(size_px, time_s)
