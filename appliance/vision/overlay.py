"""Draws a measurement on its frame."""

from __future__ import annotations

import cv2
import numpy as np

from appliance.config.vision import Region
from appliance.vision.measurement import Measurement
from appliance.vision.view import Image

_GREEN, _AMBER, _BLUE = (90, 230, 60), (30, 170, 255), (255, 170, 80)
_SHIFT = 4  # OpenCV draws at sub-pixel positions through fixed-point coordinates
_TURNS = np.linspace(0, 2 * np.pi, 72)
_CIRCLE = np.stack([np.cos(_TURNS), np.sin(_TURNS), np.ones_like(_TURNS)])


def to_8_bit(image: Image) -> Image:
    """Return a picture for showing. A deep one is stretched, since few fill their 16 bits."""
    if image.dtype == np.uint8:
        return image
    return cv2.convertScaleAbs(image, alpha=255 / max(1, int(image.max())))


def draw(image: Image, measurement: Measurement, region: Region | None = None) -> Image:
    """Return a BGR copy of `image` with the region, the fit, and the size or why there is none."""
    picture: Image = cv2.cvtColor(to_8_bit(image), cv2.COLOR_GRAY2BGR)
    scale = max(0.35, image.shape[1] / 900)
    thickness = max(1, round(scale * 1.5))
    if region:
        x, y, width, height = region
        cv2.rectangle(picture, (x, y), (x + width - 1, y + height - 1), _BLUE, thickness)
    if measurement.ellipse:
        rim = (measurement.ellipse.from_circle() @ _CIRCLE).T * (1 << _SHIFT)
        points = [np.round(rim).astype(np.int32)]
        cv2.polylines(picture, points, True, _GREEN, thickness, cv2.LINE_AA, _SHIFT)
    unit = "px" if measurement.diameter_mm is None else "mm"
    text = measurement.problem or f"{measurement.pupil:.2f} {unit}"
    (width, height), below = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, scale, thickness)
    picture[: height + below + 6, : width + 8] //= 4
    colour = _GREEN if measurement.valid else _AMBER
    font = cv2.FONT_HERSHEY_SIMPLEX
    cv2.putText(picture, text, (4, height + 3), font, scale, colour, thickness, cv2.LINE_AA)
    return picture
