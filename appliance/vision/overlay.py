"""Draws a measurement on its frame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import cv2
import numpy as np

from appliance.config.vision import Region
from appliance.vision.eraser import Circle
from appliance.vision.measurement import Measurement
from appliance.vision.view import Image

_GREEN, _AMBER, _BLUE = (90, 230, 60), (30, 170, 255), (255, 170, 80)
_PINK = (200, 90, 255)
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_SHIFT = 4  # OpenCV draws at sub-pixel positions through fixed-point coordinates
_TURNS = np.linspace(0, 2 * np.pi, 72)
_CIRCLE = np.stack([np.cos(_TURNS), np.sin(_TURNS), np.ones_like(_TURNS)])


def to_8_bit(image: Image) -> Image:
    """Return a picture for showing. A deep one is stretched, since few fill their 16 bits."""
    if image.dtype == np.uint8:
        return image
    return cv2.convertScaleAbs(image, alpha=255 / max(1, int(image.max())))


def draw(
    image: Image,
    measurement: Measurement,
    region: Region | None = None,
    erase: Sequence[Circle] = (),
    note: str = "",
) -> Image:
    """Return a BGR copy of `image` with the region, the fit, and the size or why there is none."""
    picture: Image = cv2.cvtColor(to_8_bit(image), cv2.COLOR_GRAY2BGR)
    scale = max(0.35, image.shape[1] / 900)
    thickness = max(1, round(scale * 1.5))
    if region:
        x, y, width, height = region
        cv2.rectangle(picture, (x, y), (x + width - 1, y + height - 1), _BLUE, thickness)
    for x_px, y_px, radius_px in erase:
        cv2.circle(picture, (round(x_px), round(y_px)), round(radius_px), _PINK, thickness)
    for ellipse in filter(None, (eye.ellipse for eye in measurement.eyes or (measurement,))):
        rim = (ellipse.from_circle() @ _CIRCLE).T * (1 << _SHIFT)
        points = [np.round(rim).astype(np.int32)]
        cv2.polylines(picture, points, True, _GREEN, thickness, cv2.LINE_AA, _SHIFT)
    if glint_px := measurement.glint_px:
        cross = round(glint_px[0]), round(glint_px[1])
        cv2.drawMarker(picture, cross, _PINK, cv2.MARKER_CROSS, round(20 * scale), thickness)
    unit = "px" if measurement.diameter_mm is None else "mm"
    text = measurement.problem or f"{measurement.pupil:.2f} {unit}"
    text = f"{note}  {text}".strip()
    (width, height), below = cv2.getTextSize(text, _FONT, scale, thickness)
    picture[: height + below + 6, : width + 8] //= 4
    colour = _GREEN if measurement.valid else _AMBER
    cv2.putText(picture, text, (4, height + 3), _FONT, scale, colour, thickness, cv2.LINE_AA)
    return picture


def draw_masks(image: Image, diagnostics: Mapping[str, Any]) -> Image:
    """Return a BGR copy with the threshold segmenter's dark pixels, cluster and glints tinted."""
    picture: Image = cv2.cvtColor(to_8_bit(image), cv2.COLOR_GRAY2BGR)
    x, y = diagnostics["corner_px"]
    for name, colour in ("binary", _BLUE), ("cluster", _GREEN), ("reflection", _AMBER):
        mask = diagnostics[f"{name}_mask"] > 0
        part = picture[y : y + mask.shape[0], x : x + mask.shape[1]]
        part[mask] = part[mask] // 2 + np.array(colour, np.uint8) // 2
    return picture


def captioned(picture: Image, lines: Sequence[str]) -> Image:
    """Return a BGR picture with lines of text below it, widened if they need the room."""
    scale = max(0.45, picture.shape[1] / 1400)
    line_px = round(40 * scale)
    text_px = max(cv2.getTextSize(line, _FONT, scale, 1)[0][0] for line in lines) + 12
    height, width = picture.shape[:2]
    sheet = np.zeros((height + line_px * len(lines) + 10, max(width, text_px), 3), np.uint8)
    sheet[:height, :width] = picture
    for row, line in enumerate(lines, 1):
        place = (6, height + row * line_px)
        cv2.putText(sheet, line, place, _FONT, scale, (235, 235, 235), 1, cv2.LINE_AA)
    return sheet
