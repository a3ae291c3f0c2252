"""What the followed pupil is like, so that its iris, a glint or a paw is not taken for it."""

from __future__ import annotations

import math

from appliance.vision.measurement import Detection

LIKELY, SURE, BETTER = 0.5, 0.85, 0.12  # the network's confidences
SHUT, OVERRUN = "the lid closed", "something slid over it"  # how a pupil can be lost
SAME_THING_S = 0.5  # detections that are closer in time than this are of one thing

# How much the pupil can have changed since it was seen, in natural-log units: a step and a rate.
_SIZE_STEP, _SIZE_RATE_HZ = 0.15, 0.25
_LATER_RATE_HZ = 0.04  # after a second, so that the iris does not soon become possible
_ALIKE_RATE_HZ, _ALIKE_MOST = 0.5, 1.1  # for a detection with this pupil's own grey levels
_ALIKE = 0.35  # levels may differ by this share of the contrast
_FAINT = 1 / 3  # of the contrast
_POLARITY_S = 10.0  # a pupil that is lost for this long may come back bright instead of dark
# Something larger that takes the pupil's place within a moment is refused while it rests there.
_ARRIVAL_S = 1.2
_RESTING_S, _RESTING_ALIKE_S = 30.0, 15.0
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
        self._covered_s = self._cover_seen_s = -math.inf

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

    def is_covered(self, time_s: float) -> bool:
        """Say whether something too large to be the pupil has just been seen in its place."""
        return time_s - self._cover_seen_s < SAME_THING_S

    def allows(self, detection: Detection, time_s: float, lost_s: float, how: str) -> bool:
        """Say whether a detection could be this pupil. `how` says how that was lost."""
        assert detection.ellipse
        confidence, size_px = detection.confidence or 0, detection.ellipse.major_px
        if detection.contrast * self.contrast < 0 and lost_s < _POLARITY_S:
            return False
        level, contrast = self._levels
        apart = abs(detection.level - level) + abs(detection.contrast - contrast)
        alike = apart < _ALIKE * abs(contrast)
        hidden = how == OVERRUN or (how == SHUT and not alike)
        since_s = self._covered_s if self.is_covered(time_s) else time_s
        at_once = since_s - self._sure_s < _ARRIVAL_S
        resting = lost_s < (_RESTING_ALIKE_S if alike else _RESTING_S)
        if hidden and at_once and resting and size_px > self._agreed_px:
            # The pupil had only until this thing appeared to grow into it.
            if not (possible := self.size_is_possible(size_px, since_s)):
                self._covered_s, self._cover_seen_s = since_s, time_s
            return possible
        if alike and confidence >= self.best - 2 * BETTER:
            most = min(_ALIKE_MOST, _SIZE_STEP + _ALIKE_RATE_HZ * (time_s - self._sure_s))
            if abs(math.log(size_px / self._sure_px)) < most:
                return True
        return self.size_is_possible(size_px, time_s)
