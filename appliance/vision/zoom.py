"""Notices when the head comes nearer or draws back, which changes the pupil's size in pixels.

Nothing at the pupil tells that from a dilation. But the lids and the fur round it grow too.
"""

from __future__ import annotations

import math

import numpy as np

from appliance.vision.conic import inverse
from appliance.vision.kernel import PICTURES, Floats, kernel
from appliance.vision.measurement import Ellipse
from appliance.vision.patch import cut
from appliance.vision.view import INPUT_PX, Image, View

_EVERY_S, _LONGEST_S = 0.19, 0.6
_VIEW_DIAMETERS, _SMALLEST_VIEW_PX = 5.0, 120
_IRIS_DIAMETERS = 1.3  # nearer the pupil's centre than this, the iris moves with the pupil
_CELLS = INPUT_PX // 2
_TERMS = 7  # the zoom across and down, the shift across and down, turn, gain and offset
_FEWEST_CELLS, _TIGHT_CELLS = 40, 300
_ROUNDS = 3
_CELLS_PER_ERROR = 6  # neighbouring cells err together


@kernel(*(f"M({picture})" for picture in PICTURES))
def _soften(patch: Image) -> Floats:
    """Return the patch at half size, and blurred, so that a small move changes it in proportion."""
    rows, soft = np.zeros((_CELLS, INPUT_PX)), np.zeros((_CELLS, _CELLS))
    for y in range(1, _CELLS - 1):
        for tap, weight in enumerate((1, 3, 4, 4, 3, 1)):
            line = patch[2 * y - 2 + tap]
            for x in range(INPUT_PX):
                rows[y, x] += weight * line[np.uint32(x)]
        for x in range(1, _CELLS - 1):
            for tap, weight in enumerate((1, 3, 4, 4, 3, 1)):
                soft[y, x] += weight * rows[y, np.uint32(2 * x - 2 + tap)] / 256
    return soft


@kernel("f8(M, M, f8, UniTuple(f8, 4))")
def _zoom_between(before: Floats, now: Floats, iris: float, bounds: tuple[float, ...]) -> float:
    """Return by what share the picture has grown, or 0 if that is not clear.

    `iris` is the radius to leave out, and `bounds` the picture's left, top, right and bottom,
    all in cells from the middle.
    """
    design, count = np.empty((_TERMS + 1, _CELLS**2)), 0
    for row in range(2, _CELLS - 2):
        for column in range(2, _CELLS - 2):
            x, y = column - (_CELLS - 1) / 2, row - (_CELLS - 1) / 2
            inside = bounds[0] + 1 < x < bounds[2] - 1 and bounds[1] + 1 < y < bounds[3] - 1
            if not inside or x * x + y * y < iris * iris:
                continue
            across = before[row, column + 1] - before[row, column - 1]
            across = (across + now[row, column + 1] - now[row, column - 1]) / 4
            down = before[row + 1, column] - before[row - 1, column]
            down = (down + now[row + 1, column] - now[row - 1, column]) / 4
            design[0, count], design[1, count] = -across * x, -down * y
            design[2, count], design[3, count] = across, down
            design[4, count] = across * y - down * x
            design[5, count], design[6, count] = now[row, column] + before[row, column], 1.0
            design[_TERMS, count] = now[row, column] - before[row, column]
            count += 1
    if count < _FEWEST_CELLS:
        return 0.0
    steepness, weights, misses = np.empty(count), np.empty(count), np.zeros(count)
    for n in range(count):
        steepness[n] = design[2, n] ** 2 + design[3, n] ** 2
    usual, spread, terms = steepness.sum() / count + 1e-6, 1.0, np.zeros(_TERMS)
    normal, sums = np.empty((_TERMS, _TERMS)), np.empty(_TERMS)
    for _ in range(_ROUNDS):
        # A lid's strong edge moves by itself, and must not outvote the rest.
        for n in range(count):
            weights[n] = 1 / (1 + steepness[n] / usual) / (1 + (misses[n] / (2 * spread)) ** 2) ** 2
        for i in range(_TERMS):
            for j in range(i, _TERMS + 1):
                total = 1e-6 * (i == j)
                for n in range(count):
                    total += weights[n] * design[i, n] * design[j, n]
                if j < _TERMS:
                    normal[i, j] = normal[j, i] = total
                else:
                    sums[i] = total
        covariance = inverse(normal)
        for n in range(count):
            misses[n] = design[_TERMS, n]
        for i in range(_TERMS):
            term = 0.0
            for j in range(_TERMS):
                term += covariance[i, j] * sums[j]
            for n in range(count):
                misses[n] -= term * design[i, n]
            terms[i] = term
        total = 0.0
        for n in range(count):
            total += weights[n] * abs(misses[n])
        spread = 1.25 * total / weights.sum() + 1e-6
    # Lids and stripes stretch the picture one way only.
    zoom = (terms[0] + terms[1]) / 2
    variance = _CELLS_PER_ERROR * spread**2 * (covariance[0, 0] + covariance[1, 1])
    doubt = 2 * variance + (terms[0] - terms[1]) ** 2
    if count < _TIGHT_CELLS:  # a tight picture may show only one way well
        way = 0 if covariance[0, 0] < covariance[1, 1] else 1
        zoom, doubt = terms[way], spread**2 * covariance[way, way]
    doubt /= zoom**2 + 1e-12
    return float(zoom / (1 + (2 * doubt) ** 2))


class ZoomWatch:
    """Compares what lies round one pupil with how it was, a few times a second."""

    def __init__(self) -> None:
        self._view, self._before = View(0, 0, 0), np.empty((0, 0))
        self._before_s, self._before_px = -math.inf, 1.0

    def step(self, image: Image, pupil: Ellipse, time_s: float) -> float:
        """Return how much of the pupil's growth since the last comparison the head explains.

        It is a logarithm, and 0 between comparisons.
        """
        if (elapsed_s := time_s - self._before_s) < _EVERY_S:
            return 0.0
        view, zoom, self._before_s = self._view, 0.0, time_s
        x_px, y_px = pupil.center_x_px, pupil.center_y_px
        side_px = min(_VIEW_DIAMETERS * pupil.major_px, 1.15 * max(image.shape))
        side_px = max(side_px, _SMALLEST_VIEW_PX)
        off_px = math.hypot(x_px - view.center_x_px, y_px - view.center_y_px)
        if elapsed_s < _LONGEST_S:
            now, cell_px = _soften(cut(image, view)), view.side_px / _CELLS
            left, top = -view.center_x_px / cell_px, -view.center_y_px / cell_px
            bounds = left, top, left + image.shape[1] / cell_px, top + image.shape[0] / cell_px
            iris = (_IRIS_DIAMETERS * pupil.major_px + off_px) / cell_px
            zoom, self._before = _zoom_between(self._before, now, iris, bounds), now
        if elapsed_s >= _LONGEST_S or off_px + abs(side_px - view.side_px) / 4 > 0.04 * side_px:
            self._view = View(x_px, y_px, side_px)
            self._before = _soften(cut(image, self._view))
        grown, self._before_px = math.log(pupil.major_px / self._before_px), pupil.major_px
        return min(zoom, grown, key=abs) if zoom * grown > 0 else 0.0
