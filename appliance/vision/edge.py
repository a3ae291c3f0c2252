"""Refines the network's ellipse on the full-resolution image, leaving out glints and lids."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from appliance.vision.measurement import Ellipse
from appliance.vision.view import MAP_PX, Image, View

Floats = NDArray[Any]

RAYS = 96
_STEPS = 33  # samples along a ray
_MIDDLE = _STEPS // 2
_TURNS = np.arange(RAYS) * math.tau / RAYS
_CIRCLE = np.stack([np.cos(_TURNS), np.sin(_TURNS), np.ones(RAYS)])
_ALONG = np.arange(_STEPS, dtype=np.float32) - _MIDDLE
_ROWS = np.arange(RAYS)
# A conic near the unit circle: 1 = r^2 (1 + p0 + p1 cos 2t + p2 sin 2t) + r (p3 cos t + p4 sin t).
_WAVES = np.stack([np.ones(RAYS), np.cos(2 * _TURNS), np.sin(2 * _TURNS), *_CIRCLE[:2]], axis=1)
_POWERS = np.array([2, 2, 2, 1, 1])
# How far the network's ellipse is usually out, in those five terms.
_PRIOR = np.diag(1 / np.array([0.08, 0.05, 0.05, 0.07, 0.07]) ** 2)
_RAYS_PER_ERROR = 8  # neighbouring rays err together
_REACH = 0.36
_SMOOTH = 1.5
_NEAR = 0.12


@dataclass(frozen=True)
class EdgeFit:
    """`support` is the share of the rim where an edge lies on the ellipse."""

    ellipse: Ellipse
    support: float


def _median(values: Floats) -> float:
    # np.median spends ten times as long on its arguments.
    return float(np.sort(values)[len(values) // 2])


def _rays(image: Image, to_image: Floats, step: float) -> Floats:
    """Return the image along rays across the rim: a row for each, from inside to outside."""
    outward = (to_image[:, :2] @ _CIRCLE[:2]).astype(np.float32)
    radii = 1 + np.float32(step) * _ALONG
    reach = np.abs(outward).max(axis=1) * radii[-1] + 2
    left, top = np.clip(to_image[:, 2] - reach, 0, np.array(image.shape[::-1]) - 1).astype(int)
    right, bottom = np.maximum(to_image[:, 2] + reach + 1, (left + 1, top + 1)).astype(int)
    x = outward[0, :, None] * radii + np.float32(to_image[0, 2] - left)
    y = outward[1, :, None] * radii + np.float32(to_image[1, 2] - top)
    crop = image[top:bottom, left:right].astype(np.float32)
    return np.asarray(cv2.remap(crop, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))


def _clear_of_lids(rim: Floats, opening: Image, view: View, shape: tuple[int, ...]) -> Floats:
    """Return 1 for points that lie in the image and between the lids, falling to 0."""
    center = np.array([[view.center_x_px], [view.center_y_px]])
    cells = ((rim - center) * (MAP_PX / view.side_px) + (MAP_PX - 1) / 2).astype(np.float32)
    clear = cv2.remap(
        opening, cells[:1], cells[1:], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
    )
    inside = (rim.min(axis=0) > 0) & (rim[0] < shape[1] - 1) & (rim[1] < shape[0] - 1)
    return np.asarray(np.maximum(clear[0] / 127.5 - 1, 0) * inside)


def refine(image: Image, guess: Ellipse, opening: Image, view: View) -> EdgeFit:
    """Return the ellipse that the pupil's edge gives; where the edge is weak, `guess` counts."""
    to_image = guess.from_circle()
    radius_px = guess.mean_diameter_px / 2
    step = min(0.8, max(_REACH, 4.5 / radius_px)) / _MIDDLE
    rays = _rays(image, to_image, step)
    rim = to_image[:, :2] @ _CIRCLE[:2] * (1 + 3 * step) + to_image[:, 2:]
    clear = _clear_of_lids(rim, opening, view, image.shape)
    seen = clear > 0.3
    if np.count_nonzero(seen) < RAYS // 6:
        return EdgeFit(guess, 0.0)
    smooth: Floats = cv2.GaussianBlur(
        rays, (0, 3), max(_SMOOTH, 0.6 / (step * radius_px)), sigmaY=0.6
    )
    rise = _median((smooth[:, _MIDDLE + 6] - smooth[:, _MIDDLE - 6])[seen])
    if rise == 0:
        return EdgeFit(guess, 0.0)
    smooth /= rise  # now a dark pupil and a bright one both rise by about 1
    slope = cv2.Sobel(smooth, -1, 1, 0, ksize=1)
    at, weights = _edges(smooth, slope, seen, _NEAR / _REACH * _MIDDLE)
    terms, support = _fit(1 + step * (at - _MIDDLE), weights * clear, 1 / radius_px)
    return EdgeFit(_to_ellipse(terms, to_image) or guess, support)


def _edges(
    smooth: Floats, slope: Floats, seen: NDArray[np.bool_], near: float
) -> tuple[Floats, Floats]:
    """Return where each ray rises most, in samples, and how like the pupil's edge it is."""
    peak = (slope * np.exp(-0.5 * (_ALONG / near) ** 2))[:, 5:-5].argmax(axis=1) + 5
    for _ in range(2):  # climb from the weighted peak to the true one
        peak += np.sign(slope[_ROWS, peak + 1] - slope[_ROWS, peak - 1]).astype(np.intp) * (
            np.maximum(slope[_ROWS, peak + 1], slope[_ROWS, peak - 1]) > slope[_ROWS, peak]
        )
    before, top, after = (slope[_ROWS, peak + side] for side in (-1, 0, 1))
    shift = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-6)
    inner, outer = (
        smooth[_ROWS, np.maximum(peak - 4, 0)],
        smooth[_ROWS, np.minimum(peak + 4, _STEPS - 1)],
    )
    usual = max(_median(top[seen]), 1e-6)
    # A glint or a lash changes the level on one side, or makes the step far too steep.
    odd = ((inner - _median(inner[seen])) / 0.6) ** 2 + ((outer - _median(outer[seen])) / 1.0) ** 2
    weights = np.clip(top / usual, 0, 1) ** 2 / (1 + odd**2) * (np.abs(shift) <= 1)
    return peak + np.clip(shift, -1, 1), weights


def _fit(radii: Floats, weights: Floats, pixel: float) -> tuple[Floats, float]:
    """Fit the five terms by reweighted least squares; return them and the rim's support."""
    design = _WAVES * radii[:, None] ** _POWERS
    target = 1 - radii * radii
    used = weights > 0.2
    if np.count_nonzero(used) < RAYS // 6:
        return np.zeros(5), 0.0
    error = target - _median(target[used])
    for _ in range(4):
        spread = max(1.48 * _median(np.abs(error[used])), 0.08 * pixel)
        kept = weights / (1 + (error / (2 * spread)) ** 4)
        weighted = design.T * (kept / (spread * spread * _RAYS_PER_ERROR))
        terms = np.linalg.solve(weighted @ design + _PRIOR, weighted @ target)
        error = target - design @ terms
    close = 1 / (1 + (error / max(0.1, 1.5 * pixel)) ** 4)
    return terms, float(weights @ close) / RAYS


def _to_ellipse(terms: Floats, to_image: Floats) -> Ellipse | None:
    p0, p1, p2, p3, p4 = terms.tolist()
    a, b, c = 1 + p0 + p1, p2, 1 + p0 - p1
    determinant = a * c - b * b
    if a <= 0 or determinant < 0.1:
        return None
    inverse = np.array([[c, -b], [-b, a]]) / determinant
    center = inverse @ (-p3 / 2, -p4 / 2)
    linear = to_image[:, :2]
    spread = linear @ inverse @ linear.T * (1 - (p3 * center[0] + p4 * center[1]) / 2)
    x_px, y_px = (linear @ center + to_image[:, 2]).tolist()
    (xx, xy), (_, yy) = spread.tolist()
    return Ellipse.from_spread(x_px, y_px, xx, xy, yy)
