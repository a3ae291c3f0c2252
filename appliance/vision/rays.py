"""Reads the picture along rays that cross the pupil's rim, and finds the edge on each.

An *outline* is an ellipse as five numbers: its centre x and y, then a, b and c of the symmetric
matrix [[a, b], [b, c]] that takes the unit circle to it. Ray k then points the same way in the
picture however the ellipse is tilted. A *profile* is the grey levels along one ray, from inside to
outside, with the outline at its middle sample. Arrays of profiles have a column for each ray, and
the inner loops run over the rays, which lets the compiler work on several at once.
"""

from __future__ import annotations

import math

import numpy as np

from appliance.vision.kernel import PICTURES, Floats, kernel, quantile
from appliance.vision.view import MAP_PX, Image

RAYS = 64
MIDDLE = 16
SAMPLES = 2 * MIDDLE + 1
COS, SIN = (turn(np.arange(RAYS) * math.tau / RAYS) for turn in (np.cos, np.sin))
CLEAR = 0.3  # a ray that is less clear of the lids than this is not looked at

# How far a ray reaches to each side of the rim: in radii, but at least past the blur of a lens.
_REACH, _LEAST_REACH_PX, _LONGEST_REACH = 0.36, 4.5, 0.8
SHORTEST_STEP = _REACH / MIDDLE
_RINGS = 4  # on which the share of the pupil in view is counted
_LID_MARGIN = 3  # samples outside the rim that must lie between the lids too
# In samples: the smoothing of a slope, the window that favours an edge near the outline, and
# where the levels of the pupil and the iris are read.
_SMOOTH, _NEAR, _SIDE = 1.4, 4.0, 7
# What makes a ray doubtful: its levels differ from the rim's usual ones, or it has a second edge.
# The iris has a pattern, so its level says less than the pupil's.
_INNER_DOUBT, _OUTER_DOUBT, _SPREAD_DOUBT = 4.0, 1.0, 0.25
_FAINT = 1 / 3  # an edge of less than this share of the usual strength counts less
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
def major_px(outline: Floats) -> float:
    """Return the full length of the major axis."""
    return float(outline[2] + outline[4] + math.hypot(outline[2] - outline[4], 2 * outline[3]))


@kernel("f8(V)")
def step_of(outline: Floats) -> float:
    """Return the distance between a ray's samples, in radii."""
    return min(_LONGEST_REACH, max(_REACH, _LEAST_REACH_PX / radius_px(outline))) / MIDDLE


@kernel(*(f"M({picture}, V)" for picture in PICTURES))
def read_profiles(image: Image, outline: Floats) -> Floats:
    """Return a profile for each ray, averaged with its two neighbours. The border repeats."""
    x, y, a, b, c = outline[0], outline[1], outline[2], outline[3], outline[4]
    step, last_row, last_column = step_of(outline), image.shape[0] - 1, image.shape[1] - 1
    profiles, levels = np.empty((SAMPLES, RAYS)), np.empty(RAYS + 2)
    lefts, tops = np.empty(RAYS, np.uint32), np.empty(RAYS, np.uint32)
    across, down, corners = np.empty(RAYS), np.empty(RAYS), np.empty((4, RAYS), np.int32)
    right, below = np.uint32(last_column > 0), np.uint32(last_row > 0)
    for j in range(SAMPLES):
        radius = 1 + step * (j - MIDDLE)
        for k in range(RAYS):
            at_x = max(0.0, min(last_column - 1e-6, x + radius * (a * COS[k] + b * SIN[k])))
            at_y = max(0.0, min(last_row - 1e-6, y + radius * (b * COS[k] + c * SIN[k])))
            lefts[k], tops[k] = np.int32(at_x), np.int32(at_y)
            across[k], down[k] = at_x - np.int32(at_x), at_y - np.int32(at_y)
        for k in range(RAYS):
            left, top = lefts[k], tops[k]
            corners[0, k], corners[1, k] = image[top, left], image[top, left + right]
            corners[2, k] = image[top + below, left]
            corners[3, k] = image[top + below, left + right]
        for k in range(RAYS):
            upper = corners[0, k] * (1 - across[k]) + corners[1, k] * across[k]
            lower = corners[2, k] * (1 - across[k]) + corners[3, k] * across[k]
            levels[k + 1] = upper + (lower - upper) * down[k]
        levels[0], levels[RAYS + 1] = levels[RAYS], levels[1]
        for k in range(RAYS):
            profiles[j, k] = (levels[k] + levels[k + 1] + levels[k + 2]) / 3
    return profiles


@kernel(f"V({PICTURES[0]}, f8, f8, f8, V, i8, i8, f8)")
def between_lids(
    opening: Image,
    view_x_px: float,
    view_y_px: float,
    view_side_px: float,
    outline: Floats,
    height_px: int,
    width_px: int,
    radius: float,
) -> Floats:
    """Return the chance that each ray is in the picture and between the lids, at this radius."""
    scale, chances = MAP_PX / view_side_px, np.zeros(RAYS)
    for k in range(RAYS):
        x_px = outline[0] + radius * (outline[2] * COS[k] + outline[3] * SIN[k])
        y_px = outline[1] + radius * (outline[3] * COS[k] + outline[4] * SIN[k])
        if 0 <= x_px <= width_px - 1 and 0 <= y_px <= height_px - 1:
            x = min(MAP_PX - 1.001, max(0.0, (MAP_PX - 1) / 2 + scale * (x_px - view_x_px)))
            y = min(MAP_PX - 1.001, max(0.0, (MAP_PX - 1) / 2 + scale * (y_px - view_y_px)))
            left, top = np.uint32(x), np.uint32(y)
            across, down = x - left, y - top
            upper = opening[top, left] * (1 - across) + opening[top, left + 1] * across
            lower = opening[top + 1, left] * (1 - across) + opening[top + 1, left + 1] * across
            chances[k] = (upper + (lower - upper) * down) / 255
    return chances


@kernel(f"V({PICTURES[0]}, f8, f8, f8, V, i8, i8)")
def clear_of_lids(
    opening: Image, x_px: float, y_px: float, side_px: float, outline: Floats, rows: int, cols: int
) -> Floats:
    """Return 1 for each ray whose rim is clear of the lids and the border, falling to 0."""
    radius = 1 + _LID_MARGIN * step_of(outline)
    clear = between_lids(opening, x_px, y_px, side_px, outline, rows, cols, radius)
    for k in range(RAYS):
        clear[k] = min(1.0, max(0.0, (clear[k] - 0.5) / 0.4))
    return clear


@kernel(f"f8({PICTURES[0]}, f8, f8, f8, V, i8, i8)")
def share_in_view(
    opening: Image, x_px: float, y_px: float, side_px: float, outline: Floats, rows: int, cols: int
) -> float:
    """Return the share of the outline's area that lies between the lids and in the picture."""
    total = 0.0
    for ring in range(_RINGS):  # of equal area
        radius = math.sqrt((ring + 0.5) / _RINGS)
        total += between_lids(opening, x_px, y_px, side_px, outline, rows, cols, radius).sum()
    return total / (_RINGS * RAYS)


@kernel("Tuple((V, V, f8, f8, f8))(M, V, f8)")
def find_edges(
    profiles: Floats, clear: Floats, strictness: float
) -> tuple[Floats, Floats, float, float, float]:
    """Find where each profile changes from pupil to iris.

    Return that place in samples from the middle, and how like the pupil's edge it is, from 0 to 1.
    Then, for the whole rim: the pupil's level, the rise to the iris, and the edge's width squared.
    With `strictness` above 0, a place counts less the further its level is from half-way up.
    """
    inner, outer, rises = np.zeros(RAYS), np.zeros(RAYS), np.zeros(RAYS)
    for j in range(SAMPLES):
        for k in range(RAYS):
            inner[k] += _INNER[j] * profiles[j, k]
            outer[k] += _OUTER[j] * profiles[j, k]
    for k in range(RAYS):
        rises[k] = outer[k] - inner[k]
    pupil, iris = quantile(inner, clear, CLEAR, 0.5), quantile(outer, clear, CLEAR, 0.5)
    rise = quantile(rises, clear, CLEAR, 0.5)
    places, weights = np.zeros(RAYS), np.zeros(RAYS)
    if abs(rise) < 1e-3:
        return places, weights, pupil, 0.0, 0.0
    masses, spreads = np.full(RAYS, 1e-12), np.zeros(RAYS)
    for j in range(_TAPS, SAMPLES - _TAPS):
        for k in range(RAYS):
            slope = 0.0
            for tap in range(1, _TAPS + 1):
                slope += _SLOPE[tap] * (profiles[j + tap, k] - profiles[j - tap, k])
            # Over `rise`, a dark pupil and a bright one look alike. The fourth power picks out the
            # steepest place, but smoothly, so that no ray flips between two edges.
            steep = max(0.0, slope / rise) ** 4 * _WINDOW[j]
            steep /= 1 + (((profiles[j, k] - pupil) / rise - 0.5) * strictness) ** 4
            masses[k] += steep
            places[k] += steep * (j - MIDDLE)
            spreads[k] += steep * (j - MIDDLE) ** 2
    for k in range(RAYS):
        places[k] /= masses[k]
        spreads[k] = spreads[k] / masses[k] - places[k] ** 2
    strength, width = quantile(masses, clear, CLEAR, 0.5), quantile(spreads, clear, CLEAR, 0.5)
    for k in range(RAYS):
        # A glint or a lash changes the level on one side, or adds a second edge.
        doubt = _INNER_DOUBT * ((inner[k] - pupil) / rise) ** 2
        doubt += _OUTER_DOUBT * ((outer[k] - iris) / rise) ** 2
        doubt += _SPREAD_DOUBT * spreads[k] / (width + 0.1)
        weights[k] = math.sqrt(min(masses[k] / (_FAINT * strength), 1.0)) / (1 + doubt**2)
        # The window also draws a broad edge towards the outline; this undoes that.
        places[k] /= max(0.8, 1 - width / _NEAR**2)
    return places, weights, pupil, rise, width
