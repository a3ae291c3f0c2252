"""What FaceIt leaves to its user: where the pupil is, and the level that parts it from the iris."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from appliance.vision.measurement import Ellipse
from appliance.vision.view import Image

_SEARCH_PX = 200
_RAYS = 32
_RADII = np.array([0.2, 0.4, 0.6, 0.78, 1.25])  # the last two lie either side of the rim
_TURNS = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
_GRID = np.stack(
    [np.outer(_RADII, np.cos(_TURNS)), np.outer(_RADII, np.sin(_TURNS)), np.ones((5, _RAYS))], -1
)
_RISES = np.unique(np.round(np.geomspace(2, 200, 22)))  # above black, where pupils crowd
_NOISE = 2.0


@dataclass(frozen=True)
class Spot:
    """A dark ellipse, with the grey levels in and around it."""

    ellipse: Ellipse
    inside: float
    outside: float
    clarity: float
    """The rise across the weaker part of the rim, over the unevenness inside."""


def examine(grey: Image, ellipse: Ellipse) -> Spot:
    """Read the grey levels in and around an ellipse."""
    points = (_GRID @ ellipse.from_circle().T).astype(np.float32)
    x, y = points[..., 0], points[..., 1]
    levels = cv2.remap(grey, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE).astype(float)
    rise = float(np.sort(levels[-1] - levels[-2])[_RAYS // 5])
    inner = np.sort(levels[:-1], axis=None)
    # Quantiles, and none of the highest, since glints lie on the pupil.
    low, middle, high = (float(inner[int(share * len(inner))]) for share in (0.1, 0.4, 0.7))
    outside = float(np.sort(levels[-1])[_RAYS // 3])
    return Spot(ellipse, middle, outside, rise / (high - low + _NOISE))


def dark_spots(grey: Image) -> list[Spot]:
    """Return the blobs, at any threshold, that are near enough to ellipses."""
    step = max(1, math.ceil(max(grey.shape) / _SEARCH_PX))
    height, width = (max(1, side // step) for side in grey.shape)
    part = grey[: height * step, : width * step]
    small = cv2.resize(part, (width, height), interpolation=cv2.INTER_AREA)
    small = cv2.GaussianBlur(small, (3, 3), 0)
    darkest, brightest = cv2.minMaxLoc(small)[:2]
    spots = []
    for level in darkest + _RISES[darkest + _RISES < brightest]:
        binary = cv2.threshold(small, level, 1, cv2.THRESH_BINARY_INV)[1]
        for contour in cv2.findContours(binary, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
            if len(contour) >= 14 and (ellipse := _round_enough(contour)):
                shift = (step - 1) / 2
                x, y = ellipse.center_x_px * step + shift, ellipse.center_y_px * step + shift
                axes = (ellipse.major_px + 1) * step, (ellipse.minor_px + 1) * step
                spots.append(examine(grey, Ellipse(x, y, *axes, ellipse.angle_deg)))
    return spots


def _round_enough(contour: Image) -> Ellipse | None:
    area_px2 = -cv2.contourArea(contour, oriented=True)  # a hole runs the other way round
    if area_px2 < 12:
        return None
    moments = cv2.moments(cv2.convexHull(contour))
    hull_px2 = moments["m00"]
    if area_px2 < 0.7 * hull_px2:
        return None
    spread = (4 * moments[name] / hull_px2 for name in ("mu20", "mu11", "mu02"))
    ellipse = Ellipse.from_spread(moments["m10"] / hull_px2, moments["m01"] / hull_px2, *spread)
    return ellipse if ellipse.minor_px > 0.4 * ellipse.major_px else None
