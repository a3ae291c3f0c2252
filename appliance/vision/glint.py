"""Follows one glint, the lamp's reflection in the cornea, and never takes another for it."""

from __future__ import annotations

import math

import numpy as np

from appliance.config.gaze import GlintPattern
from appliance.vision.gaze import GLINT_FORGET_S
from appliance.vision.kernel import Floats, kernel
from appliance.vision.measurement import Ellipse
from appliance.vision.spots import find_spots, spot_at
from appliance.vision.view import Image

_REACH_PUPILS = 2.0  # glints are looked for within this many diameters of the pupil's centre
_MOST_SPOTS = 10
_LEAST_MERIT = 0.025  # real glints had 0.04 to 0.26, and spots in fur and on lids less
_MOVES_WITH_PUPIL = 0.5  # about this share when the eye turns, and 1 when the head moves
_LEAST_AREA = 0.6  # of the usual; with less, a lid covers part of it and its centre is wrong
_AREA_RATE = 0.05
# A search is slow, so it is repeated less often when a glint stays lost, or there never was one.
_FIRST_TRIES, _RETRY_LOST_S, _RETRY_S = 5, 0.15, 1.0
_MARGIN = 0.25  # in spots: by this much one reading of the pattern must beat every other
_NEW_TRUST, _LEAST_TRUST = 0.5, 0.2


@kernel("i8(M, f8, f8, f8, f8)")
def _spot_near(spots: Floats, x: float, y: float, within_px: float, area: float) -> int:
    """Return the nearest spot of about this area, or -1."""
    nearest = -1
    for k in range(len(spots)):
        apart_px = math.hypot(spots[k, 0] - x, spots[k, 1] - y)
        if apart_px < within_px and area / 4 < spots[k, 2] < 4 * area:
            nearest, within_px = k, apart_px
    return nearest


@kernel("f8(f8, f8)")
def _tolerance_px(dx: float, dy: float) -> float:
    """Return how much the distance between two glints may change as the eye turns."""
    return 1.5 + 0.2 * math.hypot(dx, dy)


@kernel("i8(M, M, f8, f8, f8)")
def _recognise(spots: Floats, pattern: Floats, x: float, y: float, slack_px: float) -> int:
    """Return which spot is the pattern's first, expected near (x, y); or -1 if that is in doubt.

    Each spot is tried in each role, so a neighbour is known for one when our glint is hidden.
    """
    scores = np.full((len(spots), len(pattern)), -1.0)
    best = -1
    for k in range(len(spots)):
        for role in range(len(pattern)):
            at_x, at_y = spots[k, 0] - pattern[role, 0], spots[k, 1] - pattern[role, 1]
            if not pattern[role, 2] / 4 < spots[k, 2] < 4 * pattern[role, 2]:
                continue
            score = -0.25 * ((at_x - x) ** 2 + (at_y - y) ** 2) / slack_px**2
            for other in range(len(pattern)):
                dx, dy = pattern[other, 0], pattern[other, 1]
                tolerance_px = _tolerance_px(dx - pattern[role, 0], dy - pattern[role, 1])
                seen = _spot_near(spots, at_x + dx, at_y + dy, tolerance_px, pattern[other, 2])
                if seen >= 0:
                    unlike = abs(math.log(spots[seen, 2] / pattern[other, 2]))
                    score += pattern[other, 3] * (1 - 0.4 * unlike)
            scores[k, role] = score
        if scores[k, 0] > 0 and (best < 0 or scores[k, 0] > scores[best, 0]):
            best = k
    if best < 0:
        return -1
    for k in range(len(spots)):
        for role in range(len(pattern)):
            dx, dy = pattern[role, 0], pattern[role, 1]
            off_px = math.hypot(
                spots[k, 0] - dx - spots[best, 0], spots[k, 1] - dy - spots[best, 1]
            )
            if off_px > _tolerance_px(dx, dy) and scores[k, role] > scores[best, 0] - _MARGIN:
                return -1
    return best


@kernel("M(M, M, i8)")
def _renewed(spots: Floats, pattern: Floats, ours: int) -> Floats:
    """Return the pattern with what is seen now. A spot that comes and goes is trusted less."""
    rows, count = np.empty((len(spots) + len(pattern) + 1, 4)), 1
    x, y, taken = spots[ours, 0], spots[ours, 1], np.zeros(len(spots), np.bool_)
    rows[0, 0], rows[0, 1], rows[0, 2], rows[0, 3], taken[ours] = 0, 0, spots[ours, 2], 1, True
    for role in range(1, len(pattern) + len(spots)):
        if role < len(pattern):
            dx, dy, area, trust = pattern[role]
            k = _spot_near(spots, x + dx, y + dy, _tolerance_px(dx, dy), area)
            trust = 0.7 * trust if k < 0 else (1 + trust) / 2
        else:
            k, trust = role - len(pattern), _NEW_TRUST
        if k >= 0:
            if taken[k]:
                continue
            dx, dy, area, taken[k] = spots[k, 0] - x, spots[k, 1] - y, spots[k, 2], True
        if trust >= _LEAST_TRUST and count < _MOST_SPOTS:
            rows[count, 0], rows[count, 1], rows[count, 2], rows[count, 3] = dx, dy, area, trust
            count += 1
    return rows[:count].copy()


class GlintFollower:
    """Finds the glint of one eye in each frame.

    After a blink or a saccade it knows its glint by the pattern of the spots around it. With
    `kept`, the glint of a calibration, it follows that one or none.
    """

    def __init__(self, kept: GlintPattern | None = None) -> None:
        self._kept = kept
        self._spots = np.empty((_MOST_SPOTS, 5))
        self.forget()

    def forget(self) -> None:
        """Start afresh, since the next picture is unrelated to the last."""
        # A row has a spot's x and y from our glint, which is the first, its area and our trust.
        self._pattern = np.array([[0.0, 0.0, 1.0, 1.0]])
        self._last: tuple[float, float, float, float] | None = None  # the glint, then the pupil
        self._area = self._ring_px = self._lost_s = 0.0
        self._misses, self._retry_s, self._before_s = 0, -math.inf, math.inf
        if kept := self._kept:
            self._pattern = np.array([(*spot, 1.0) for spot in kept.spots])
            self._last, self._area = (*kept.glint_px, *kept.pupil_px), kept.spots[0][2]

    def keep(self, kept: GlintPattern | None) -> None:
        """Follow this glint from now on. None frees the choice."""
        before, self._kept = self._kept, kept
        if kept or before:
            self.forget()

    @property
    def pattern(self) -> GlintPattern | None:
        """What tells this glint from the others, as last seen. Any thread may read it."""
        if (last := self._last) is None:
            return None
        trusted = self._pattern[self._pattern[:, 3] >= _NEW_TRUST, :3]
        x, y, pupil_x, pupil_y = (round(value, 1) for value in last)
        spots = tuple((round(dx, 1), round(dy, 1), round(a, 2)) for dx, dy, a in trusted.tolist())
        return GlintPattern(glint_px=(x, y), pupil_px=(pupil_x, pupil_y), spots=spots)

    def find(self, image: Image, pupil: Ellipse, time_s: float) -> tuple[float, float] | None:
        """Return the glint's centre. Call it for each frame in which the pupil is seen."""
        since_s, self._before_s = time_s - self._before_s, time_s
        x = y = area = moved_px = 0.0
        pupil_x, pupil_y = pupil.center_x_px, pupil.center_y_px
        if last := self._last:
            dx, dy = pupil_x - last[2], pupil_y - last[3]
            x, y = last[0] + _MOVES_WITH_PUPIL * dx, last[1] + _MOVES_WITH_PUPIL * dy
            moved_px = math.hypot(dx, dy)
            if moved_px < self._ring_px and not self._misses:
                near_x, near_y, area, _ = spot_at(image, x, y, self._ring_px, pupil_x, pupil_y)
                if area and math.hypot(near_x - x, near_y - y) < self._ring_px:
                    x, y = near_x, near_y
                else:
                    area = 0.0
        if not area and (self._misses < _FIRST_TRIES or time_s >= self._retry_s):
            self._retry_s = time_s + (_RETRY_LOST_S if last else _RETRY_S)
            x, y, area = self._search(image, pupil, x, y, moved_px)
        if not area:
            self._misses += 1
            self._lost_s += min(max(since_s, 0.0), _RETRY_LOST_S)
            if self._lost_s > GLINT_FORGET_S and not self._kept:
                self._last = None
            return None
        self._misses, self._lost_s = 0, 0.0
        self._last = x, y, pupil_x, pupil_y
        self._area += _AREA_RATE * (area - self._area)
        return (x, y) if area > _LEAST_AREA * self._area else None

    def _search(
        self, image: Image, pupil: Ellipse, x: float, y: float, moved_px: float
    ) -> tuple[float, float, float]:
        """Look at every spot near the pupil, and return our glint's x, y and area."""
        size_px, middle = pupil.major_px, (pupil.center_x_px, pupil.center_y_px)
        reach_px = _REACH_PUPILS * size_px
        if self._last:  # the pupil may have shrunk far from it
            reach_px = max(reach_px, min(math.dist((x, y), middle) + size_px, 3 * reach_px))
        spots = self._spots[: find_spots(image, *middle, size_px, reach_px, self._spots)]
        if self._last:
            slack_px = 2 + 0.1 * size_px + (1 - _MOVES_WITH_PUPIL) * moved_px
            ours = _recognise(spots, self._pattern, x, y, slack_px)
        else:
            ours = 0 if len(spots) and spots[0, 4] >= _LEAST_MERIT else -1
            self._pattern = self._pattern[:1]
        if ours < 0:
            return x, y, 0.0
        x, y, area, self._ring_px, _ = spots[ours].tolist()
        self._pattern = _renewed(spots, self._pattern, ours)
        if not self._last:
            self._area = area
        return x, y, area
