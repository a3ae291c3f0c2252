"""Kernels that find small bright spots in a picture, and the centre of one."""

from __future__ import annotations

import math

import numpy as np

from appliance.vision.kernel import PICTURES, Floats, kernel
from appliance.vision.view import Image

_RING = 16  # points on the ring that gives a spot's surroundings
_COS, _SIN = (way(np.arange(_RING) * math.tau / _RING) for way in (np.cos, np.sin))
# These were chosen on real clips with and without glints. All are shares of the way to white.
_LEAST_RISE = 0.4  # of a spot, from its surroundings
_LEAST_CONTRAST = 0.1  # the same, from black, so that saturated skin holds no spots
_MOST_LIT = 2  # ring points that may be bright, as where another spot is near
_ROUGHEST = 0.25  # the mean step between ring points, as a share of the spot's contrast
_LEAST_CLARITY = 0.1  # to be found; once found, a spot is followed while it has any
_LEAST_FILL = 0.4  # its area, as a share of the area of a disc with the same spread
_FOOT, _TOP = 0.2, 0.9  # a pixel's weight rises from 0 to 1 over this part of the height
_MOST_BEHIND = 1 - _LEAST_CONTRAST
_CLIPPED = 0.85  # how much of a brighter background comes off a spot's height, as it saturates
_SETTLED_PX = 0.3
_GRID_PER_PUPIL = 48  # a large pupil's surroundings are searched on a grid this fine


@kernel(*(f"f8({picture}, f8, f8)" for picture in PICTURES))
def _level(image: Image, x: float, y: float) -> float:
    """Return the grey level between pixels. The border repeats."""
    x, y = min(max(x, 0.0), image.shape[1] - 1.001), min(max(y, 0.0), image.shape[0] - 1.001)
    column, row = int(x), int(y)
    across, down = x - column, y - row
    upper = (1 - across) * image[row, column] + across * image[row, column + 1]
    lower = (1 - across) * image[row + 1, column] + across * image[row + 1, column + 1]
    return float((1 - down) * upper + down * lower)


@kernel("UniTuple(i8, 2)(f8, f8, i8)")
def _span(middle: float, reach: float, size: int) -> tuple[int, int]:
    """Return the first pixel within reach of a place, and the one after the last."""
    return max(0, math.ceil(middle - reach)), min(size, math.floor(middle + reach) + 1)


@kernel("f8(f8)")
def _brightest_surround(peak: float) -> float:
    """Return the brightest that the surroundings of a spot with this peak may be."""
    white = 255.0
    while white < peak:  # a 16-bit picture may use only 10 or 12 of its bits
        white = 4 * white + 3
    return min((1 - _LEAST_CONTRAST) * peak, (peak - _LEAST_RISE * white) / (1 - _LEAST_RISE))


@kernel(*(f"f8({picture}, f8, f8, f8, f8)" for picture in PICTURES))
def _clarity(image: Image, x: float, y: float, ring_px: float, peak: float) -> float:
    """Return how clearly a spot stands out from a ring around it, up to 1. At 0 it does not.

    The iris and the pupil are smooth, and the fur and lashes that hold other spots are not.
    """
    darker, total, rough, lit = _brightest_surround(peak), 0.0, 0.0, 0
    before = _level(image, x + ring_px * _COS[-1], y + ring_px * _SIN[-1])
    for k in range(_RING):
        level = _level(image, x + ring_px * _COS[k], y + ring_px * _SIN[k])
        if (lit := lit + (level > darker)) > _MOST_LIT:
            return 0.0
        total, rough, before = total + level, rough + abs(level - before), level
    contrast = peak - total / _RING
    return max(0.0, contrast - rough / _RING / _ROUGHEST) / peak


@kernel(*(f"UniTuple(f8, 4)({picture}, f8, f8, f8, f8, f8)" for picture in PICTURES))
def spot_at(
    image: Image, x: float, y: float, ring_px: float, pupil_x: float, pupil_y: float
) -> tuple[float, float, float, float]:
    """Return x, y, area and rms radius of the spot within `ring_px` of a place. Area 0 is none.

    Each pixel is weighed against the level beside the spot, at the same distance from the pupil's
    centre. Otherwise a spot on the pupil's edge would lean towards the iris, and so move with the
    pupil's size.
    """
    if min(image.shape) < 2:
        return x, y, 0.0, 0.0
    step = 1 + int(ring_px / 16)  # of a large spot, a chequer of pixels is enough
    behind = np.empty(2 * math.ceil(ring_px / step) + 2)
    middle, area, spread = len(behind) // 2 - 1, 0.0, 0.0
    for _ in range(6):
        peak = 0.0
        top, bottom = _span(y, 0.6 * ring_px, image.shape[0])
        left, right = _span(x, 0.6 * ring_px, image.shape[1])
        for row in range(top, bottom, step):
            for column in range(left, right, step):
                peak = max(peak, 1.0 * image[row, column])
        apart_px = math.hypot(x - pupil_x, y - pupil_y)
        cos, sin = ((x - pupil_x) / apart_px, (y - pupil_y) / apart_px) if apart_px else (1.0, 0.0)
        bend = 0.5 / max(apart_px, 2 * ring_px)
        around, darkest = 0.0, peak
        for k in range(len(behind)):
            out_px = (k - middle) * step - bend * ring_px**2
            one = _level(image, x + out_px * cos - ring_px * sin, y + out_px * sin + ring_px * cos)
            other = _level(
                image, x + out_px * cos + ring_px * sin, y + out_px * sin - ring_px * cos
            )
            darker = min(one, other, _MOST_BEHIND * peak)
            # The mean of the two sides, unless one holds another spot.
            behind[k] = min((one + other) / 2, darker + (peak - darker) / 5)
            around, darkest = around + behind[k] / len(behind), min(darkest, behind[k])
        outside = darkest + _FOOT * _CLIPPED * (peak - darkest)
        total = sum_x = sum_y = sum_squares = 0.0
        top, bottom = _span(y, ring_px, image.shape[0])
        for row in range(top, bottom):
            dy = row - y
            left, right = _span(x, math.sqrt(max(0.0, ring_px**2 - dy * dy)), image.shape[1])
            for column in range(left + (row - left) % step, right, step):
                level = 1.0 * image[row, column]
                if level <= outside:
                    continue
                dx = column - x
                place = (dx * cos + dy * sin + bend * (dy * cos - dx * sin) ** 2) / step + middle
                k = min(max(0, int(place)), len(behind) - 2)
                under = behind[k] + (place - k) * (behind[k + 1] - behind[k])
                height = peak - around - _CLIPPED * (under - around)
                weight = ((level - under) / height - _FOOT) / (_TOP - _FOOT)
                room = (ring_px**2 - dx * dx - dy * dy) / (2 * ring_px)  # a soft rim
                weight = min(1.0, max(0.0, weight)) * min(1.0, room)
                total += weight
                sum_x += weight * dx
                sum_y += weight * dy
                sum_squares += weight * (dx * dx + dy * dy)
        if not total > 0:
            return x, y, 0.0, 0.0
        move_x, move_y = sum_x / total, sum_y / total
        x, y, area = x + move_x, y + move_y, total * step
        spread = math.sqrt(max(0.0, sum_squares / total - move_x**2 - move_y**2))
        if move_x**2 + move_y**2 < _SETTLED_PX**2:
            break
    inside = min(x, y, image.shape[1] - 1 - x, image.shape[0] - 1 - y) > 1.4 * spread
    compact = area > _LEAST_FILL * math.tau * spread**2
    is_spot = inside and compact and _clarity(image, x, y, ring_px, peak) > 0
    return x, y, area if is_spot else 0.0, spread


@kernel(*(f"i8({picture}, i8, i8, i8, i8, f8, i8)" for picture in PICTURES))
def _run(image: Image, column: int, row: int, dx: int, dy: int, level: float, most: int) -> int:
    """Return how many steps it takes to fall to `level`; `most` if it takes more."""
    for steps in range(1, most):
        column, row = column + dx, row + dy
        if not (0 <= column < image.shape[1] and 0 <= row < image.shape[0]):
            break
        if image[row, column] <= level:
            return steps
    return most


@kernel(*(f"UniTuple(f8, 3)({picture}, i8, i8, i8, f8)" for picture in PICTURES))
def _rough_spot(
    image: Image, column: int, row: int, step: int, widest_px: float
) -> tuple[float, float, float]:
    """Return x, y and ring radius of the spot about a peak, cheaply. Radius 0 is none."""
    peak, most = float(image[row, column]), int(widest_px / step) + 2
    level = _brightest_surround(peak)
    for _ in range(2):
        left = _run(image, column, row, -step, 0, level, most)
        wide = left + _run(image, column, row, step, 0, level, most - left + 1)
        if wide > most:
            return 0.0, 0.0, 0.0
        column += (wide - 2 * left) * step // 2
        up = _run(image, column, row, 0, -step, level, most)
        high = up + _run(image, column, row, 0, step, level, most - up + 1)
        if high > most:
            return 0.0, 0.0, 0.0
        row += (high - 2 * up) * step // 2
    ring_px = 0.6 * step * max(wide, high) + 1.5
    if _clarity(image, column, row, ring_px, peak) < _LEAST_CLARITY:
        ring_px *= 2  # it may be one of a tight cluster, as from a lamp of several LEDs
        if ring_px > widest_px or _clarity(image, column, row, ring_px, peak) < _LEAST_CLARITY:
            return 0.0, 0.0, 0.0
    return float(column), float(row), ring_px


@kernel("i8(f8[:, :], i8, UniTuple(f8, 5))")
def _insert(spots: Floats, count: int, spot: tuple[float, ...]) -> int:
    """Put a spot in its place by merit, which is its last value, and return the new count."""
    if count == len(spots) and spot[4] <= spots[-1, 4]:
        return count
    place = min(count, len(spots) - 1)
    while place and spots[place - 1, 4] < spot[4]:
        for k in range(5):
            spots[place, k] = spots[place - 1, k]
        place -= 1
    for k in range(5):
        spots[place, k] = spot[k]
    return min(count + 1, len(spots))


@kernel("b1(f8[:, :], f8, f8)")
def _is_known(spots: Floats, x: float, y: float) -> bool:
    known = False
    for k in range(len(spots)):
        known = known or math.hypot(spots[k, 0] - x, spots[k, 1] - y) < 0.7 * spots[k, 3]
    return known


@kernel(*(f"i8({picture}, f8, f8, f8, f8, f8[:, :])" for picture in PICTURES))
def find_spots(
    image: Image, x: float, y: float, pupil_px: float, reach_px: float, spots: Floats
) -> int:
    """Fill rows of `spots` with x, y, area, ring radius and merit, best first. Return how many.

    A clear spot near the pupil's centre (`x`, `y`) is best, as it stays on the cornea longest.
    """
    step, count = 1 + int(pupil_px / _GRID_PER_PUPIL), 0
    widest_px = 0.3 * pupil_px + 5
    for row in range(max(step, int(y - reach_px)), image.shape[0] - step, step):
        if row > y + reach_px:
            break
        half_px = math.sqrt(max(0.0, reach_px**2 - (row - y) ** 2))
        last = min(image.shape[1] - step, int(x + half_px))
        for column in range(max(step, int(x - half_px)), last, step):
            peak = image[row, column]
            if (
                peak <= _LEAST_RISE * 255
                or peak <= image[row, column - step]
                or peak <= image[row - step, column]
                or peak < image[row, column + step]
                or peak < image[row + step, column]
            ):
                continue
            at_x, at_y, ring_px = _rough_spot(image, column, row, step, widest_px)
            if ring_px == 0 or _is_known(spots[:count], at_x, at_y):
                continue
            at_x, at_y, area, spread = spot_at(image, at_x, at_y, ring_px, x, y)
            for _ in range(2):  # the ring settles just outside the spot
                if area:
                    ring_px = 2.2 * spread + 2
                    at_x, at_y, area, spread = spot_at(image, at_x, at_y, ring_px, x, y)
            clarity = _clarity(image, at_x, at_y, ring_px, peak) if area else 0.0
            if clarity >= _LEAST_CLARITY and not _is_known(spots[:count], at_x, at_y):
                far = (math.hypot(at_x - x, at_y - y) / pupil_px) ** 4
                merit = clarity * (area / pupil_px**2) ** 0.25 / (1 + far)
                count = _insert(spots, count, (at_x, at_y, area, ring_px, merit))
    return count
