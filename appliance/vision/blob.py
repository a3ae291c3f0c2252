"""From the network's pupil map to a sub-pixel ellipse."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from appliance.vision.measurement import Ellipse
from appliance.vision.network import Maps
from appliance.vision.view import MAP_PX, Image, View

_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


@dataclass(frozen=True)
class Blob:
    """`certainty` is the map's mean over the blob; `uncovered`, its share between the lids."""

    ellipse: Ellipse
    certainty: float
    uncovered: float


def find_blobs(
    maps: Maps, view: View, threshold: float = 0.5, morphology_px: int = 0, most: int = 1
) -> list[Blob]:
    """Return up to `most` blobs of the map, heaviest first, in the image's pixels."""
    mask: Image = cv2.threshold(maps.pupil, threshold * 255, 1, cv2.THRESH_BINARY)[1]
    step_px = view.side_px / MAP_PX
    if (reach := round(morphology_px / step_px)) > 0:
        disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * reach + 1,) * 2)
        mask = cv2.morphologyEx(cv2.morphologyEx(mask, cv2.MORPH_CLOSE, disc), cv2.MORPH_OPEN, disc)
    count, labels = cv2.connectedComponents(mask)
    masks = [mask] if count == 2 else [(labels == n).view(np.uint8) for n in range(1, count)]
    if count > 2:
        masks.sort(key=lambda part: -int((maps.pupil * part).sum()))
    # The map's soft rim carries the sub-pixel size; this puts its half-way level at the threshold.
    soft = maps.pupil if threshold == 0.5 else cv2.LUT(maps.pupil, _recentre(threshold))
    return [_describe(soft, maps, part, view) for part in masks[:most]]


def _recentre(threshold: float) -> Image:
    levels = np.interp(np.arange(256), [0, threshold * 255, 255], [0, 127.5, 255])
    return np.asarray(levels + 0.5).astype(np.uint8)


def _describe(soft: Image, maps: Maps, mask: Image, view: View) -> Blob:
    weights = soft * cv2.dilate(mask, _CROSS)
    moments = cv2.moments(weights)
    mass = max(moments["m00"], 1.0)
    xx, xy, yy = (moments[name] / mass for name in ("mu20", "mu11", "mu02"))
    xx, yy = xx + 0.02, yy + 0.02  # a single cell has no spread
    # The moments give the shape, and the mass the size: blur widens the first but keeps the second.
    step_px = view.side_px / MAP_PX
    scale = step_px**2 * mass / 255 / math.pi / math.sqrt(max(xx * yy - xy * xy, 1e-6))
    x_px = view.center_x_px + (moments["m10"] / mass + 0.5 - MAP_PX / 2) * step_px
    y_px = view.center_y_px + (moments["m01"] / mass + 0.5 - MAP_PX / 2) * step_px
    uncovered = cv2.sumElems(cv2.multiply(weights, maps.opening, scale=1 / 255))[0] / mass
    return Blob(
        Ellipse.from_spread(x_px, y_px, xx * scale, xy * scale, yy * scale),
        cv2.mean(maps.pupil, mask)[0] / 255,
        uncovered,
    )
