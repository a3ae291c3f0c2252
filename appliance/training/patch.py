"""Shapes on a patch of the network's input size, shared by the augmentations."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from appliance.vision.view import INPUT_PX, Image
from hw.sim.texture import Plane, as_plane

SHAPE = (INPUT_PX, INPUT_PX)
_Y, _X = np.indices(SHAPE, dtype=np.float32)
_NEAR, _FAR = np.ones((3, 3), np.uint8), np.ones((7, 7), np.uint8)


class Disc(NamedTuple):
    x_px: float
    y_px: float
    radius_px: float

    def axes(self, angle: float) -> tuple[Plane, Plane]:
        """Return each pixel's coordinates about the centre, in radii, turned by `angle`."""
        x, y = _X - self.x_px, _Y - self.y_px
        cos, sin = math.cos(angle) / self.radius_px, math.sin(angle) / self.radius_px
        return as_plane(x * cos + y * sin), as_plane(y * cos - x * sin)

    def beside(self, angle: float, distance_px: float, radius_px: float) -> Disc:
        """Return another disc, at this angle and distance from the centre."""
        x_px, y_px = distance_px * math.cos(angle), distance_px * math.sin(angle)
        return Disc(self.x_px + x_px, self.y_px + y_px, radius_px)


def find_disc(cover: Image) -> Disc | None:
    """Return the centre and size of a pupil's coverage, or None if there is hardly any."""
    moments = cv2.moments(cover)
    mass = moments["m00"]
    if mass < 255:
        return None
    return Disc(moments["m10"] / mass, moments["m01"] / mass, math.sqrt(mass / 255 / math.pi))


def to_bytes(image: Image) -> Image:
    """Return grey levels rounded, and clipped as a sensor clips them."""
    return cv2.convertScaleAbs(np.maximum(image, 0))


def step(inside_px: Image) -> Plane:
    """Return coverage from the distance inside an edge."""
    return as_plane(np.minimum(np.maximum(inside_px + 0.5, 0), 1))


def levels(patch: Image, cover: Image) -> tuple[float, float]:
    """Return the grey of the pupil and of the ring round it."""
    ring = cv2.subtract(cv2.dilate(cover, _FAR), cv2.dilate(cover, _NEAR))
    inner, outer = (np.sort(patch[part > 127], kind="stable") for part in (cover, ring))
    if not (inner.size and outer.size):
        return 0, 0
    return float(inner[inner.size // 2]), float(outer[outer.size // 2])
