"""Cuts a view out of a frame, at the size of the network's input."""

from __future__ import annotations

import math

import numpy as np

from appliance.vision.kernel import PICTURES, kernel
from appliance.vision.view import INPUT_PX, Image, View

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
