"""From a mask to an ellipse by its principal components, and back."""

from __future__ import annotations

import math
from collections.abc import Iterable

import cv2
import numpy as np
from numpy.typing import ArrayLike

from appliance.vision.measurement import Ellipse
from appliance.vision.threshold.checks import as_mask
from appliance.vision.view import Image

Fit = tuple[tuple[float, float], float, float, float]


def fit_ellipse_from_mask(mask: ArrayLike) -> Fit:
    """Return (center_xy, width, height, angle_deg) of the pixels that are not zero.

    Width is the major axis and height the minor, both at full length. The angle of the major axis
    turns from +x towards +y, 0 to 180. All are NaN if the pixels are none, or lie on one line.
    """
    return as_fit(principal_ellipse(as_mask("mask", mask)))


def as_fit(ellipse: Ellipse | None) -> Fit:
    """Return an ellipse in the manual's form."""
    e = ellipse or Ellipse(*[math.nan] * 5)
    return (e.center_x_px, e.center_y_px), e.major_px, e.minor_px, e.angle_deg


def principal_ellipse(mask: Image) -> Ellipse | None:
    """Return the filled ellipse with the covariance of a mask's pixels."""
    moments = cv2.moments(mask, binaryImage=True)
    if (count := moments["m00"]) < 3:
        return None
    # Along an axis of a filled ellipse, the variance is a quarter of the squared semi-axis.
    xx, xy, yy = (4 * moments[name] / (count - 1) for name in ("mu20", "mu11", "mu02"))
    if xx * yy - xy * xy < 1e-6:
        return None
    return Ellipse.from_spread(moments["m10"] / count, moments["m01"] / count, xx, xy, yy)


def filled(ellipses: Iterable[Ellipse], shape: tuple[int, ...]) -> Image:
    """Return a mask that is 1 inside any of the ellipses."""
    mask = np.zeros(shape, np.uint8)
    for e in ellipses:
        # OpenCV also fills the pixels that the outline only touches.
        axes = (max(e.major_px - 1, 0), max(e.minor_px - 1, 0))
        cv2.ellipse(mask, ((e.center_x_px, e.center_y_px), axes, e.angle_deg), (1,), cv2.FILLED)
    return mask
