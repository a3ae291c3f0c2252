"""Cuts a view out of a frame, and makes the network's input from it."""

from __future__ import annotations

import math

import numpy as np

from appliance.vision.kernel import PICTURES, kernel
from appliance.vision.view import INPUT_PX, Image, View

_LEAST_RANGE = 8  # grey levels; a flatter patch is only noise, which is not stretched to full
_UNCHANGED = np.arange(256, dtype=np.uint8)
_CACHE_LINE = 64  # bytes
_WHOLE = 256  # weights are whole numbers, so that every processor gives the same pixels


@kernel("u4[:, ::1](f8, f8, i8)")
def _taps(center_px: float, side_px: float, size_px: int) -> Image:
    """Return two of the picture's rows or columns for each of the patch's, and the second's weight.

    They are the two neighbours; or in a wide view, one from each half of what the pixel covers.
    """
    step_px, taps = side_px / INPUT_PX, np.empty((3, INPUT_PX), np.uint32)
    for n in range(INPUT_PX):
        at_px = center_px + (n + 0.5 - INPUT_PX / 2) * step_px + 1e-6
        if step_px < 2:
            first = math.floor(at_px)
            second, weight = first + 1, int((at_px - first) * _WHOLE)
        else:
            first = math.floor(at_px - step_px / 4 + 0.5)
            second, weight = math.floor(at_px + step_px / 4 + 0.5), _WHOLE // 2
        taps[0, n], taps[1, n] = min(size_px - 1, max(0, first)), min(size_px - 1, max(0, second))
        taps[2, n] = weight
    return taps


@kernel(f"i8({PICTURES[0]}, f8, f8, f8, u1[:, ::1])", f"i8({PICTURES[1]}, f8, f8, f8, u2[:, ::1])")
def _fill(image: Image, x_px: float, y_px: float, side_px: float, patch: Image) -> int:
    rows, columns = _taps(y_px, side_px, image.shape[0]), _taps(x_px, side_px, image.shape[1])
    # A new frame is not in the processor's cache. Asked for all at once, it comes in much sooner.
    fetched = 0
    for y in range(INPUT_PX):
        for x in range(columns[0, 0], columns[1, -1] + _CACHE_LINE, _CACHE_LINE):
            column = min(x, columns[1, -1])
            fetched += image[rows[0, y], column] + image[rows[1, y], column]
    for y in range(INPUT_PX):
        above, below, down = image[rows[0, y]], image[rows[1, y]], np.int64(rows[2, y])
        for x in range(INPUT_PX):
            left, right, across = columns[0, x], columns[1, x], np.int64(columns[2, x])
            upper = np.int64(above[left]) * (_WHOLE - across) + np.int64(above[right]) * across
            lower = np.int64(below[left]) * (_WHOLE - across) + np.int64(below[right]) * across
            patch[y, x] = (upper * (_WHOLE - down) + lower * down + _WHOLE**2 // 2) >> 16
    return fetched  # or the compiler would leave the fetching out


def cut(image: Image, view: View) -> Image:
    """Return this view of the picture. Past the picture's border, the border repeats."""
    patch = np.empty((INPUT_PX, INPUT_PX), image.dtype)
    _fill(image, view.center_x_px, view.center_y_px, view.side_px, patch)
    return patch


@kernel("u2[::1](Array(uint8, 1, 'C', True), u1[::1])")
def _channels(pixels: Image, coding: Image) -> Image:
    """Return both channels of each pixel as one word, with the first in the low byte."""
    # Neighbours are often equal. Counted in one place, each would wait for the one before.
    parts, counts = np.zeros((4, 256), np.int32), np.zeros(256, np.int64)
    for n in range(len(pixels)):
        parts[np.uint32(n) & 3, pixels[np.uint32(n)]] += 1
    for level in range(256):
        counts[level] = parts[0, level] + parts[1, level] + parts[2, level] + parts[3, level]
    low, high = 0, 255
    while low < 255 and counts[low] == 0:
        low += 1
    while high > low and counts[high] == 0:
        high -= 1
    span, others = max(high - low, _LEAST_RANGE), max(1, len(pixels) - counts[low])
    words, darker = np.empty(256, np.uint16), -counts[low]
    for level in range(low, high + 1):
        darker += counts[level]
        stretched = coding[(255 * (level - low) + span // 2) // span]
        words[level] = stretched + 256 * coding[(255 * darker + others // 2) // others]
    channels = np.empty(len(pixels), np.uint16)
    for n in range(len(pixels)):
        channels[np.uint32(n)] = words[pixels[np.uint32(n)]]
    return channels


def features(patch: Image, coding: Image = _UNCHANGED) -> Image:
    """Return the network's two uint8 channels: a uint8 patch stretched, and equalised.

    Equalising is what shows a black pupil in a nearly black iris beside saturated fur. `coding`
    gives the byte that stands for each of the 256 levels.
    """
    return _channels(patch.ravel(), coding).view(np.uint8).reshape(*patch.shape, 2)
