"""Names what is disturbing the picture, and estimates how wrong the size may be because of it."""

from __future__ import annotations

import math
from typing import NamedTuple

from appliance.core.troubles import CROSSING, FLICKER, LID, MOVEMENT, STRIPES, UNCLEAR


class Signs(NamedTuple):
    """What the tracker saw in one frame. Shares are of the remembered rim."""

    disturbed: float
    hidden: float
    """The share that has gone under a lid."""
    crossed: float
    """The share that plainly shows something else."""
    crossings: float
    """In how many separate places."""
    uneven_light: float
    """How unevenly the light has changed around the rim, as a share of the pupil's contrast."""
    blur: float
    """The edge's width, in radii."""
    fit_error: float
    """The standard error of the matched size, as a share of it."""
    anchored: float = 0.0
    """By what share of it the anchor changed the size."""
    moved_x: float = 0.0
    moved_y: float = 0.0
    """How far the pupil moved, in radii."""
    stretched: float = 0.0
    skewed: float = 0.0
    """How the ratio of its axes changed, along the picture's sides and along its diagonals."""
    relit: float = 0.0
    """How the contrast between pupil and iris changed, as a logarithm."""
    uneven_levels: float = 0.0
    """`uneven_light` in grey levels."""


# A change of size that takes about this long is what the detectors look for.
_LATELY_S = 1.0
# The error in size that each sign brings, found on real frames filmed under known troubles.
_PER_DISTURBED, _PER_ROOT_LIGHT, _PER_BLUR, _PER_MOVE = 0.005, 0.01, 0.3, 0.007
_PER_SHAPE, _PER_CONTRAST, _PER_ZOOM = 0.4, 0.04, 2.0
_LEAST_ERROR = 0.0015  # tears and video compression give no sign
# Noise alone makes the light seem as uneven as the first. Past the second, rays are left out.
_EVEN_LIGHT, _MOST_UNEVEN = 0.012, 0.08

# A sign must last, so that an ordinary blink or saccade is not called a trouble.
_LASTING_S = 0.7
_UNSURE_ERROR, _UNSURE_S = 0.008, 3.0  # so high an error for so long has a name, whatever its cause
_MOVING_ERROR = 0.001  # with so much of it from movement, that is the name
_STILL, _TURNED = 0.04, 0.2  # radii: a step that is only noise, and the sum of steps in a saccade
_LID_SHARE, _CROSSED_SHARE, _FLICKER_SHARE = 0.1, 0.08, 0.05
_NOISE_LEVELS = 1.0  # beside a faint pupil, a sensor's noise is not to be called flicker
# Stripes both cross the rim in several places and change its light. A hair or flicker does one.
_STRIPE_CROSSINGS, _STRIPE_PRODUCT = 1.5, 0.15
_LONGEST_BLINK_S, _SHORTEST_CROSSING_S, _LONGEST_CROSSING_S = 0.7, 0.15, 3.0


class TroubleWatch:
    """Keeps the recent signs of one pupil, and gives its `trouble` and its `error`.

    `error` is the likely error of the size's latest change, as a share of the size.
    """

    def __init__(self) -> None:
        self.error, self.trouble = 0.0, ""
        self._anchored = self._moved_x = self._moved_y = self._turned = 0.0
        self._stretched = self._skewed = self._relit = self._zoomed = 0.0
        self._hidden = self._crossed = self._crossings = self._uneven = self._unsure = 0.0
        self._movement, self._blur = 0.0, math.nan
        self._shut_frames, self._usually_crossed = 0, 0.0
        self.newly_crossed = 0.0
        """The share of the rim that something has just come over."""

    def seen(self, signs: Signs, elapsed_s: float, zoom: float = 0.0) -> None:
        """Take a frame in which the pupil was followed. `zoom` is the growth due to the head."""
        self._shut_frames = 0
        kept = math.exp(-elapsed_s / _LATELY_S)
        self._anchored = kept * self._anchored + signs.anchored
        self._moved_x = kept * self._moved_x + signs.moved_x
        self._moved_y = kept * self._moved_y + signs.moved_y
        self._stretched = kept * self._stretched + signs.stretched
        self._skewed = kept * self._skewed + signs.skewed
        self._relit = kept * self._relit + signs.relit
        self._zoomed = kept * self._zoomed + zoom
        self._blur = signs.blur + (kept * (self._blur - signs.blur) if self._blur > 0 else 0)
        movement = math.hypot(
            _PER_MOVE * self._moved_x, _PER_MOVE * self._moved_y, _PER_ZOOM * self._zoomed
        )
        parts = (
            signs.fit_error,
            self._anchored,
            _PER_DISTURBED * signs.disturbed,
            _PER_ROOT_LIGHT
            * math.sqrt(max(0.0, min(signs.uneven_light, _MOST_UNEVEN) - _EVEN_LIGHT)),
            _PER_BLUR * (signs.blur - self._blur),
            movement,
            _PER_SHAPE * math.hypot(self._stretched, self._skewed),
            _PER_CONTRAST * self._relit,
            _LEAST_ERROR,
        )
        self.error = math.hypot(*parts)
        rate = min(1.0, elapsed_s / _LASTING_S)
        self._movement += elapsed_s / _UNSURE_S * (movement - self._movement)
        unsure = self.error > _UNSURE_ERROR
        self._unsure += elapsed_s / _UNSURE_S * (unsure - self._unsure)
        self.newly_crossed = signs.crossed - self._usually_crossed
        self._usually_crossed += rate * self.newly_crossed
        self._hidden += rate * (signs.hidden - self._hidden)
        # An eye that turns changes its rim's look and light by itself.
        step = max(0.0, math.hypot(signs.moved_x, signs.moved_y) - _STILL)
        self._turned = kept * self._turned + step
        still = 1 / (1 + (self._turned / _TURNED) ** 2)
        self._crossed += rate * (still * signs.crossed - self._crossed)
        self._crossings += rate * (still * signs.crossings - self._crossings)
        lit = signs.uneven_levels > _NOISE_LEVELS
        self._uneven += rate * (still * lit * signs.uneven_light - self._uneven)
        if self._crossings > _STRIPE_CROSSINGS and self._crossings * self._uneven > _STRIPE_PRODUCT:
            self.trouble = STRIPES
        elif self._uneven > _FLICKER_SHARE:
            self.trouble = FLICKER
        elif min(self._hidden, signs.hidden) > _LID_SHARE:
            self.trouble = LID
        elif min(self._crossed, signs.crossed) > _CROSSED_SHARE:
            self.trouble = CROSSING
        elif unsure and self._unsure > 0.5:
            self.trouble = MOVEMENT if self._movement > _MOVING_ERROR else UNCLEAR
        else:
            self.trouble = ""

    def lost(self, lost_s: float, shut: bool, covered: bool = False) -> None:
        """Take a frame in which it was not: the eye may be `shut`, or something may cover it."""
        # The edge of a pale paw passes for a lid, but only for a few frames.
        self._shut_frames = max(0, self._shut_frames + (1 if shut else -1))
        if covered:
            self.trouble = CROSSING
        elif lost_s > _LONGEST_CROSSING_S and not shut:
            self.trouble = ""  # the eye has gone, which the sample's problem says
        elif self.trouble in (STRIPES, CROSSING) and lost_s < _LONGEST_CROSSING_S:
            pass
        elif self._shut_frames:
            self.trouble = LID if lost_s > _LONGEST_BLINK_S else ""
        else:
            self.trouble = CROSSING if lost_s > _SHORTEST_CROSSING_S else ""
