"""Finds glints, and paints them out."""

from __future__ import annotations

import math

import cv2
import numpy as np
from numpy.typing import ArrayLike

from appliance.vision.threshold.checks import as_grey, as_mask, within
from appliance.vision.view import Image

_LARGEST_SHARE = 0.03  # of the picture; anything larger is skin or fur
_LEAST_CIRCULARITY = 0.4
_HALO = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (7, 7))
_INPAINT_RADIUS_PX = 3


def auto_reflection_mask(frame_gray: ArrayLike, reflect_brightness: float = 99.0) -> Image:
    """Return a uint8 mask, 1 on and just around small round bright spots.

    `reflect_brightness` up to 100 is a percentile of this frame, and above 100 a grey level.
    """
    grey = as_grey(frame_gray)
    cutoff = within("reflect_brightness", reflect_brightness, 0, 255)
    if cutoff <= 100:
        cutoff = float(np.percentile(grey, cutoff))
        # In a flat picture the percentile is the background itself, and only what is above counts.
        cutoff += np.count_nonzero(grey >= cutoff) > grey.size / 4 and cutoff < 255
    bright = (grey >= cutoff).view(np.uint8)
    mask: Image = np.zeros_like(grey)
    for contour in cv2.findContours(bright, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        # Contours run through pixel centres: add the half pixel that lies outside.
        length_px = cv2.arcLength(contour, True)
        area_px2 = cv2.contourArea(contour) + length_px / 2 + 1
        circularity = 4 * math.pi * area_px2 / (length_px + math.pi) ** 2
        if area_px2 <= _LARGEST_SHARE * grey.size and circularity >= _LEAST_CIRCULARITY:
            cv2.drawContours(mask, [contour], -1, (1,), cv2.FILLED)
    return cv2.dilate(mask, _HALO)


def inpaint_reflections(frame_gray: ArrayLike, reflection_mask: ArrayLike) -> Image:
    """Return a uint8 copy of the frame, with the masked pixels filled in from around them."""
    grey = as_grey(frame_gray)
    mask = as_mask("reflection_mask", reflection_mask, grey.shape)
    return cv2.inpaint(grey, mask, _INPAINT_RADIUS_PX, cv2.INPAINT_TELEA)
