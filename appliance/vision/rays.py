"""Reads the picture along rays that cross the pupil's rim, and finds the edge on each.

An *outline* is an ellipse as five numbers: its centre x and y, then a, b and c of the symmetric
matrix [[a, b], [b, c]] that takes the unit circle to it. Ray k then points the same way in the
picture however the ellipse is tilted. A *profile* is the grey levels along one ray, from inside to
outside, with the outline at its middle sample.
"""

from __future__ import annotations

import math

import numpy as np

from appliance.vision.kernel import PICTURES, Floats, kernel, quantile
from appliance.vision.view import MAP_PX, Image

RAYS = 96
MIDDLE = 16
SAMPLES = 2 * MIDDLE + 1
COS, SIN = (turn(np.arange(RAYS) * math.tau / RAYS) for turn in (np.cos, np.sin))
CLEAR = 0.3  # a ray that is less clear of the lids than this is not looked at

# How far a ray reaches to each side of the rim: in radii, but at least past the blur of a lens.
_REACH, _LEAST_REACH_PX, _LONGEST_REACH = 0.36, 4.5, 0.8
_LID_MARGIN = 3  # samples outside the rim that must lie between the lids too
# In samples: the smoothing of a slope, the window that favours an edge near the outline, and
# where the levels of the pupil and the iris are read.
_SMOOTH, _NEAR, _SIDE = 1.4, 4.0, 7
_ALONG = np.arange(SAMPLES) - MIDDLE


def _bell(center: float, width: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((_ALONG - center) / width) ** 2))


_TAPS = 4
_SLOPE = (_ALONG * _bell(0, _SMOOTH))[MIDDLE : MIDDLE + _TAPS + 1].copy()
_WINDOW = _bell(0, _NEAR)
_INNER, _OUTER = (_bell(side, 2) / _bell(side, 2).sum() for side in (-_SIDE, _SIDE))


@kernel("f8(V)")
def radius_px(outline: Floats) -> float:
    """Return the radius of a circle of the same area."""
    return math.sqrt(max(outline[2] * outline[4] - outline[3] ** 2, 1e-6))


@kernel("f8(V)")
def step_of(outline: Floats) -> float:
    """Return the distance between a ray's samples, in radii."""
    return min(_LONGEST_REACH, max(_REACH, _LEAST_REACH_PX / radius_px(outline))) / MIDDLE


@kernel(*(f"M({picture}, V)" for picture in PICTURES))
def read_profiles(image: Image, outline: Floats) -> Floats:
    """Return a profile for each ray, averaged with its two neighbours. The border repeats."""
    x, y, a, b, c = outline[0], outline[1], outline[2], outline[3], outline[4]
    step, last_row, last_column = step_of(outline), image.shape[0] - 1, image.shape[1] - 1
    levels = np.empty((RAYS, SAMPLES))
    for k in range(RAYS):
        out_x, out_y = a * COS[k] + b * SIN[k], b * COS[k] + c * SIN[k]
        for j in range(SAMPLES):
            radius = 1 + step * (j - MIDDLE)
            at_x = min(last_column, max(0.0, x + radius * out_x))
            at_y = min(last_row, max(0.0, y + radius * out_y))
            left, top = np.uint32(at_x), np.uint32(at_y)
            right, bottom = np.uint32(min(left + 1, last_column)), np.uint32(min(top + 1, last_row))
            across, down = at_x - left, at_y - top
            upper = image[top, left] * (1 - across) + image[top, right] * across
            lower = image[bottom, left] * (1 - across) + image[bottom, right] * across
            levels[k, j] = upper + (lower - upper) * down
    profiles = np.empty((RAYS, SAMPLES))
    for k in range(RAYS):
        before, after = (k + RAYS - 1) % RAYS, (k + 1) % RAYS
        for j in range(SAMPLES):
            profiles[k, j] = (levels[before, j] + levels[k, j] + levels[after, j]) / 3
    return profiles


@kernel(f"V({PICTURES[0]}, f8, f8, f8, V, i8, i8)")
def clear_of_lids(
    opening: Image,
    view_x_px: float,
    view_y_px: float,
    view_side_px: float,
    outline: Floats,
    height_px: int,
    width_px: int,
) -> Floats:
    """Return 1 for each ray whose rim lies in the picture and between the lids, falling to 0."""
    radius, scale = 1 + _LID_MARGIN * step_of(outline), MAP_PX / view_side_px
    clear = np.zeros(RAYS)
    for k in range(RAYS):
        x_px = outline[0] + radius * (outline[2] * COS[k] + outline[3] * SIN[k])
        y_px = outline[1] + radius * (outline[3] * COS[k] + outline[4] * SIN[k])
        if 0 <= x_px <= width_px - 1 and 0 <= y_px <= height_px - 1:
            x = min(MAP_PX - 1.001, max(0.0, (MAP_PX - 1) / 2 + scale * (x_px - view_x_px)))
            y = min(MAP_PX - 1.001, max(0.0, (MAP_PX - 1) / 2 + scale * (y_px - view_y_px)))
            left, top = int(x), int(y)
            across, down = x - left, y - top
            upper = opening[top, left] * (1 - across) + opening[top, left + 1] * across
            lower = opening[top + 1, left] * (1 - across) + opening[top + 1, left + 1] * across
            chance = (upper + (lower - upper) * down) / 255
            clear[k] = min(1.0, max(0.0, (chance - 0.5) / 0.4))
    return clear


@kernel("Tuple((V, V, f8, f8, f8))(M, V)")
def find_edges(profiles: Floats, clear: Floats) -> tuple[Floats, Floats, float, float, float]:
    """Find where each profile changes from pupil to iris.

    Return that place in samples from the middle, and how like the pupil's edge it is, from 0 to 1.
    Then, for the whole rim: the pupil's level, the rise to the iris, and the edge's width squared.
    """
    inner, outer, rises = np.zeros(RAYS), np.zeros(RAYS), np.empty(RAYS)
    for k in range(RAYS):
        inside = outside = 0.0
        for j in range(MIDDLE):
            inside += _INNER[j] * profiles[k, j]
            outside += _OUTER[SAMPLES - 1 - j] * profiles[k, SAMPLES - 1 - j]
        inner[k], outer[k], rises[k] = inside, outside, outside - inside
    pupil, iris = quantile(inner, clear, CLEAR, 0.5), quantile(outer, clear, CLEAR, 0.5)
    rise = quantile(rises, clear, CLEAR, 0.5)
    places, weights = np.zeros(RAYS), np.zeros(RAYS)
    if abs(rise) < 1e-3:
        return places, weights, pupil, 0.0, 0.0
    masses, spreads = np.empty(RAYS), np.empty(RAYS)
    for k in range(RAYS):
        mass, first, second = 1e-12, 0.0, 0.0
        for j in range(_TAPS, SAMPLES - _TAPS):
            slope = 0.0
            for tap in range(1, _TAPS + 1):
                slope += _SLOPE[tap] * (profiles[k, j + tap] - profiles[k, j - tap])
            # Over `rise`, a dark pupil and a bright one look alike. The fourth power picks out the
            # steepest place, but smoothly, so that no ray flips between two edges.
            steep = max(0.0, slope * (1 / rise)) ** 4 * _WINDOW[j]
            mass += steep
            first += steep * (j - MIDDLE)
            second += steep * (j - MIDDLE) ** 2
        masses[k], places[k] = mass, first / mass
        spreads[k] = second / mass - places[k] ** 2
    strength, width = quantile(masses, clear, CLEAR, 0.5), quantile(spreads, clear, CLEAR, 0.5)
    for k in range(RAYS):
        # A glint or a lash changes the level on one side, or adds a second edge.
        doubt = (4 * (inner[k] - pupil) ** 2 + (outer[k] - iris) ** 2) / rise**2
        doubt += 0.25 * spreads[k] / (width + 0.1)
        weights[k] = math.sqrt(min(3 * masses[k] / strength, 1.0)) / (1 + doubt**2)
        # The window also draws a broad edge towards the outline; this undoes that.
        places[k] /= max(0.8, 1 - width / _NEAR**2)
    return places, weights, pupil, rise, width
