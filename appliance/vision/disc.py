"""Finds a calibration disc, dark on light or light on dark."""

from __future__ import annotations

import cv2
import numpy as np

from appliance.vision.measurement import Ellipse
from appliance.vision.rim import trace_rim
from appliance.vision.threshold.checks import as_grey
from appliance.vision.threshold.spots import dark_spots
from appliance.vision.view import Image

SMALLEST_DISC_PX = 15
_LEAST_CLARITY = 3.0
_ROUGHEST = 0.025  # of the radius; a hexagon is rougher


def find_discs(image: Image) -> list[Ellipse]:
    """Return each even disc that is wholly in view, largest first."""
    grey = as_grey(image)
    spots = dark_spots(grey) + dark_spots(255 - grey)
    discs: list[Ellipse] = []
    for spot in sorted(spots, key=lambda spot: -spot.clarity):
        if spot.clarity >= _LEAST_CLARITY and not any(map(spot.ellipse.like, discs)):
            disc = _refined(image, spot.ellipse)
            if disc and not any(map(disc.like, discs)):
                discs.append(disc)
    return sorted(discs, key=lambda disc: -disc.major_px)


def _refined(image: Image, disc: Ellipse) -> Ellipse | None:
    for _ in range(3):
        if not SMALLEST_DISC_PX / 2 <= disc.minor_px <= max(image.shape):
            return None
        points = trace_rim(image, disc, max(4, 0.1 * disc.minor_px)).points_px
        (x, y), axes, angle_deg = cv2.fitEllipse(points.astype(np.float32))
        disc = Ellipse(x, y, max(axes), min(axes), (angle_deg + 90 * (axes[1] > axes[0])) % 180)
    if not disc.minor_px >= SMALLEST_DISC_PX:
        return None
    on_circle = np.linalg.solve(disc.from_circle()[:, :2], (points - (x, y)).T)
    in_view = (points >= 0.5).all() and (points <= np.array(image.shape[::-1]) - 1.5).all()
    return disc if in_view and np.hypot(*on_circle).std() < _ROUGHEST else None
