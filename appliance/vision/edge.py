"""Refines the network's ellipse on the full-resolution image, leaving out glints and lids.

Every numpy call costs microseconds whatever its size, so the steps are packed into few of them,
and `dot` stands for the slower `@`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from appliance.vision.measurement import Ellipse
from appliance.vision.view import MAP_PX, Image, View

Floats = NDArray[Any]

_RAYS = 96
_STEPS = 33  # samples along a ray
_ALONG = np.arange(_STEPS) - _STEPS // 2
_TURNS = np.arange(_RAYS) * math.tau / _RAYS
_CIRCLE = np.stack([np.cos(_TURNS), np.sin(_TURNS)], axis=1).astype(np.float32)
_FEWEST_RAYS = _RAYS // 6
_REACH, _LEAST_REACH_PX = 0.36, 4.5  # to each side of the rim, in radii and in pixels
_CLEAR = np.clip(np.arange(256, dtype=np.float32) / 102 - 1.25, 0, 1)  # by the opening map
_NO_MAP: Any = None
_SMOOTH, _NEAR, _SIDE = 1.4, 4.0, 7  # in samples

# A conic near the unit circle: 1 = r^2 (1 + p0 + p1 cos 2t + p2 sin 2t) + r (p3 cos t + p4 sin t).
# Divided by r^2, its terms and its residual are linear in these rows, the last being the target.
_DESIGN = np.stack(
    [np.ones(_RAYS), np.cos(2 * _TURNS), np.sin(2 * _TURNS), *_CIRCLE.T, np.ones(_RAYS)]
)
# How far the network's ellipse is usually out, in those five terms.
_PRIOR = np.diag(1 / np.array([0.08, 0.04, 0.04, 0.06, 0.06]) ** 2)
HIDDEN = 0.05  # with less of its rim hidden, a pupil shows its own shape
# How unlike a known shape, or else a circle, a half-hidden pupil can seem.
_DOUBT_OF_SEEN, _DOUBT_OF_ROUND = 0.3, 0.05
_ROUND = Ellipse(0, 0, 1, 1, 0)
_RAYS_PER_ERROR = 8  # neighbouring rays err together


def _bell(center: Floats | float, width: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((_ALONG - center) / width) ** 2))


def _slope_filter() -> Floats:
    offsets = _ALONG[None, :] - _ALONG[2:-2, None]
    rows = offsets * _bell(_ALONG[2:-2, None], _SMOOTH)
    rows -= rows.sum(axis=1, keepdims=True) * (np.abs(offsets) <= 1) / 3  # level gives no slope
    return np.asarray(rows, np.float32)


_SLOPES = _slope_filter()
_SIDES = np.array([_bell(side, 2) / _bell(side, 2).sum() for side in (-_SIDE, _SIDE)])
_LEVELS = np.vstack([_SIDES, _SIDES[1] - _SIDES[0]]).astype(np.float32)  # inner, outer, rise
_MOMENTS = np.array([(_bell(0, _NEAR) * _ALONG**power)[2:-2] for power in range(3)], np.float32)


@dataclass(frozen=True)
class EdgeFit:
    """`support` is the share of the rim with an edge on the ellipse; `hidden`, out of view."""

    ellipse: Ellipse
    support: float
    hidden: float = 1.0


@cache
def _unit_rays(step: float) -> Floats:
    """Return points across the unit circle's rim: a column for each ray, from inside to outside."""
    return np.asarray((1 + step * _ALONG)[:, None, None] * _CIRCLE, np.float32)


def _sample(image: Image, points: Floats) -> Image:
    return cv2.remap(image, points, _NO_MAP, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _solve(matrix: Floats, columns: Floats) -> Floats:
    return cv2.solve(matrix, columns)[1]  # several times quicker than numpy's at this size


def _median(values: Floats, chosen: NDArray[np.bool_]) -> float:
    values = values[chosen]
    values.sort()
    return float(values[len(values) // 2])


def _medians(rows: Floats, chosen: NDArray[np.bool_]) -> list[float]:
    rows = rows.compress(chosen, axis=1)
    rows.sort()
    middle: list[float] = rows[:, rows.shape[1] // 2].tolist()
    return middle


def refine(
    image: Image, guess: Ellipse, opening: Image, view: View, shape: Ellipse | None = None
) -> EdgeFit:
    """Return the ellipse that the pupil's edge gives; where the edge is weak, `guess` counts.

    `shape` is the pupil as last seen whole at this gaze. Only its tilt is used, never its size.
    """
    to_image, radius_px = guess.from_circle(), guess.mean_diameter_px / 2
    step = round(min(0.8, max(_REACH, _LEAST_REACH_PX / radius_px)) / (_STEPS // 2), 3)
    points = cv2.transform(_unit_rays(step), to_image)
    clear = _clear_of_lids(points[_STEPS // 2 + 3, None], guess, opening, view, image)
    seen = clear > 0.3
    if np.count_nonzero(seen) < _FEWEST_RAYS:
        return EdgeFit(guess, 0.0)
    at, weights = _edges(cv2.boxFilter(_sample(image, points), cv2.CV_32F, (3, 1)), seen)
    terms, sums, support = _fit(1 + step * at, weights * clear, 1 / radius_px)
    hidden = 1 - float(clear.sum()) / _RAYS
    if support and hidden > HIDDEN:
        doubt = min(1.0, (hidden - HIDDEN) / 0.25) * (_DOUBT_OF_SEEN if shape else _DOUBT_OF_ROUND)
        terms = _shaped(terms, sums, to_image, shape or _ROUND, doubt)
    return EdgeFit(_to_ellipse(terms.tolist(), to_image) or guess, support, hidden)


def _clear_of_lids(rim: Floats, guess: Ellipse, opening: Image, view: View, image: Image) -> Floats:
    """Return 1 for points that lie in the image and between the lids, falling to 0."""
    scale, middle = MAP_PX / view.side_px, (MAP_PX - 1) / 2
    x_px, y_px = view.center_x_px, view.center_y_px
    to_map = np.array([[scale, 0, middle - scale * x_px], [0, scale, middle - scale * y_px]])
    clear: Floats = _CLEAR.take(_sample(opening, cv2.transform(rim, to_map))[0])
    (height, width), x_px, y_px = image.shape, guess.center_x_px, guess.center_y_px
    if min(x_px, y_px, width - x_px, height - y_px) < guess.major_px:
        clear *= cv2.inRange(rim, np.zeros(2), np.array([width - 1.0, height - 1.0]))[0] > 0
    return clear


def _edges(rays: Floats, seen: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Return where each ray rises, in samples, and how like the pupil's edge that is."""
    levels = _LEVELS.dot(rays)
    inner, outer, rise = _medians(levels, seen)
    if abs(rise) < 1e-3:
        return np.zeros(_RAYS), np.zeros(_RAYS)
    # Over `rise`, a dark pupil and a bright one look alike. The fourth power picks out the steepest
    # place, but smoothly, so that no ray flips from frame to frame between two edges.
    steep = cv2.threshold((_SLOPES / rise).dot(rays), 0, 0, cv2.THRESH_TOZERO)[1]
    steep *= steep
    steep *= steep
    moments = _MOMENTS.dot(steep) + 1e-12
    mass, at, spread = moments[0], moments[1], moments[2]
    at /= mass
    spread /= mass
    spread -= at * at
    strength, _, width = _medians(moments, seen)
    # A glint or a lash changes the level on one side, or adds a second edge.
    inside, outside = levels[0] - inner, levels[1] - outer
    doubt = cv2.addWeighted(inside * inside, 4 / rise**2, outside * outside, 1 / rise**2, 0).ravel()
    doubt += spread * (0.25 / (width + 0.1))
    weights = np.sqrt(np.minimum(mass * (3 / strength), 1.0)) / (1.0 + doubt * doubt)
    # The window that favours the guess also draws a broad edge towards it; this undoes that.
    return at / max(0.8, 1 - width / _NEAR**2), weights


def _fit(radii: Floats, weights: Floats, pixel: float) -> tuple[Floats, Floats, float]:
    """Fit by reweighted least squares. Return the terms, their normal matrix and the support."""
    used = weights > 0.2
    if np.count_nonzero(used) < _FEWEST_RAYS:
        return np.zeros(5), _PRIOR, 0.0
    design = _DESIGN.copy()
    design[3:] /= radii.astype(float)
    given, target, weights = design[:5], design[5] * design[5] - 1.0, weights.astype(float)
    errors = target - _median(target, used)
    errors *= errors
    for _ in range(3):
        variance = max(2.2 * _median(errors, used), (0.08 * pixel) ** 2)
        scaled = errors * (0.25 / variance)
        weighted = given * (weights / (1.0 + scaled * scaled))
        normal = weighted.dot(given.T) + _PRIOR * (variance * _RAYS_PER_ERROR)
        terms = _solve(normal, weighted.dot(target)[:, None]).ravel()
        errors = target - terms.dot(given)
        errors *= errors
    scaled = errors / max(0.1, 1.5 * pixel) ** 2
    return terms, normal, float(weights.dot(1.0 / (1.0 + scaled * scaled))) / _RAYS


def _shaped(
    terms: Floats, normal: Floats, to_image: Floats, shape: Ellipse, doubt: float
) -> Floats:
    """Return the best terms that have `shape`'s tilt, unless the fit is more than `doubt` from it.

    An arc says little about the axis that runs under the lid, and would let it grow or shrink.
    """
    to_circle = _solve(shape.from_circle()[:, :2], to_image[:, :2])
    (a, b), (_, c) = (to_circle.T @ to_circle).tolist()
    wanted = ((a - c) / (a + c), 2 * b / (a + c))
    conditions = np.array([[-wanted[0], 1, 0, 0, 0], [-wanted[1], 0, 1, 0, 0]])
    miss = conditions @ terms - wanted
    share = 1 / (1 + (float(miss @ miss) / doubt**2) ** 3)
    freedom = _solve(normal, conditions.T)
    return np.asarray(terms - share * (freedom @ _solve(conditions @ freedom, miss[:, None]))[:, 0])


def _to_ellipse(terms: list[float], to_image: Floats) -> Ellipse | None:
    p0, p1, p2, p3, p4 = terms
    a, b, c = 1 + p0 + p1, p2, 1 + p0 - p1
    determinant = a * c - b * b
    if a <= 0 or determinant < 0.1:
        return None
    u, v = (b * p4 - c * p3) / (2 * determinant), (b * p3 - a * p4) / (2 * determinant)
    scale = (1 - (p3 * u + p4 * v) / 2) / determinant
    (xu, xv, x_px), (yu, yv, y_px) = to_image.tolist()
    return Ellipse.from_spread(
        x_px + xu * u + xv * v,
        y_px + yu * u + yv * v,
        scale * (c * xu * xu - 2 * b * xu * xv + a * xv * xv),
        scale * (c * xu * yu - b * (xu * yv + xv * yu) + a * xv * yv),
        scale * (c * yu * yu - 2 * b * yu * yv + a * yv * yv),
    )
