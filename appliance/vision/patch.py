"""Cuts a view out of a frame, and makes the network's input from it."""

from __future__ import annotations

import math

import numpy as np

from appliance.vision.kernel import PICTURES, kernel
from appliance.vision.view import INPUT_PX, Image, View

_LEAST_RANGE = 8  # grey levels; a flatter patch is only noise, which is not stretched to full
_UNCHANGED = np.arange(256, dtype=np.uint8)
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


@kernel(
    f"void({PICTURES[0]}, f8, f8, f8, u1[:, ::1])", f"void({PICTURES[1]}, f8, f8, f8, u2[:, ::1])"
)
def _fill(image: Image, x_px: float, y_px: float, side_px: float, patch: Image) -> None:
    rows, columns = _taps(y_px, side_px, image.shape[0]), _taps(x_px, side_px, image.shape[1])
    for y in range(INPUT_PX):
        above, below, down = image[rows[0, y]], image[rows[1, y]], np.int64(rows[2, y])
        for x in range(INPUT_PX):
            left, right, across = columns[0, x], columns[1, x], np.int64(columns[2, x])
            upper = np.int64(above[left]) * (_WHOLE - across) + np.int64(above[right]) * across
            lower = np.int64(below[left]) * (_WHOLE - across) + np.int64(below[right]) * across
            patch[y, x] = (upper * (_WHOLE - down) + lower * down + _WHOLE**2 // 2) >> 16


def cut(image: Image, view: View) -> Image:
    """Return this view of the picture. Past the picture's border, the border repeats."""
    patch = np.empty((INPUT_PX, INPUT_PX), image.dtype)
    _fill(image, view.center_x_px, view.center_y_px, view.side_px, patch)
    return patch


@kernel(f"u1[:, :, ::1]({PICTURES[0]}, u1[::1])")
def _channels(patch: Image, coding: Image) -> Image:
    counts = np.zeros(256, np.int64)
    for y in range(patch.shape[0]):
        for x in range(patch.shape[1]):
            counts[patch[y, x]] += 1
    low, high = 0, 255
    while low < 255 and counts[low] == 0:
        low += 1
    while high > low and counts[high] == 0:
        high -= 1
    span, others = max(high - low, _LEAST_RANGE), max(1, patch.size - counts[low])
    stretched, equalised, darker = np.empty(256, np.uint8), np.empty(256, np.uint8), -counts[low]
    for level in range(low, high + 1):
        darker += counts[level]
        stretched[level] = coding[(255 * (level - low) + span // 2) // span]
        equalised[level] = coding[(255 * darker + others // 2) // others]
    channels = np.empty((patch.shape[0], patch.shape[1], 2), np.uint8)
    for y in range(patch.shape[0]):
        for x in range(patch.shape[1]):
            channels[y, x, 0], channels[y, x, 1] = stretched[patch[y, x]], equalised[patch[y, x]]
    return channels


def features(patch: Image, coding: Image = _UNCHANGED) -> Image:
    """Return the network's two uint8 channels: a uint8 patch stretched, and equalised.

    Equalising is what shows a black pupil in a nearly black iris beside saturated fur. `coding`
    gives the byte that stands for each of the 256 levels.
    """
    return _channels(patch, coding)
