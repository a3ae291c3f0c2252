"""Procedural textures for the rendered eye. All are float32, with 1 as full brightness."""

from __future__ import annotations

import cv2
import numpy as np
from numpy.typing import NDArray

Plane = NDArray[np.float32]

_SHIFT = 4  # OpenCV draws at sub-pixel positions through fixed-point coordinates


def as_plane(values: object) -> Plane:
    """Return `values` as float32, without a copy if they already are."""
    return np.asarray(values, dtype=np.float32)


def clouds(rng: np.random.Generator, shape: tuple[int, int], cells: tuple[int, int]) -> Plane:
    """Return smooth noise of about unit spread, with `cells` bumps down and across."""
    coarse = rng.standard_normal((max(2, cells[0]), max(2, cells[1])), dtype=np.float32)
    return as_plane(cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC))


def strokes(shape: tuple[int, int], lines: NDArray[np.floating], width_px: float = 1) -> Plane:
    """Return the coverage of polylines, given as (line, point, xy)."""
    canvas = np.zeros(shape, np.uint8)
    points = list(np.round(lines * (1 << _SHIFT)).astype(np.int32))
    cv2.polylines(canvas, points, False, (255,), max(1, round(width_px)), cv2.LINE_AA, _SHIFT)
    return as_plane(canvas) * np.float32(min(1.0, width_px) / 255)


def spots(shape: tuple[int, int], discs: list[tuple[float, float, float]]) -> Plane:
    """Return the coverage of soft discs, each (x, y, radius) in pixels."""
    canvas = np.zeros(shape, np.float32)
    for x, y, radius in discs:
        reach = int(2 * radius + 3)
        left, top = max(0, int(x) - reach), max(0, int(y) - reach)
        right, bottom = min(shape[1], int(x) + reach), min(shape[0], int(y) + reach)
        if left < right and top < bottom:
            distance = np.hypot(np.arange(left, right) - x, np.arange(top, bottom)[:, None] - y)
            disc = np.clip((radius - distance) / max(1.0, 0.5 * radius) + 0.5, 0, 1)
            canvas[top:bottom, left:right] += disc
    return np.minimum(canvas, np.float32(1))


def whiskers(rng: np.random.Generator, shape: tuple[int, int], count: int) -> Plane:
    """Return the coverage of long, slightly bent hairs that cross the picture."""
    size = max(shape)
    along = np.linspace(-1, 1, 7)[None, :]
    angle = rng.uniform(0, np.pi) + rng.normal(0, 0.3, (count, 1))
    angle = angle + rng.normal(0, 0.1, (count, 1)) * along
    x = rng.uniform(0.2, 0.8, (count, 1)) * shape[1] + size * along * np.cos(angle)
    y = rng.uniform(0.2, 0.8, (count, 1)) * shape[0] + size * along * np.sin(angle)
    return strokes(shape, np.stack([x, y], -1), rng.uniform(0.5, 1 + size / 150))


def fur(
    rng: np.random.Generator, shape: tuple[int, int], eye_xy: tuple[float, float], hair_px: float
) -> Plane:
    """Return light and dark hairs, in -1 to 1, that lie away from the eye."""
    count = int(min(500, 12 * shape[0] * shape[1] / hair_px**2 + 30))
    lie = rng.uniform(0, 2 * np.pi)
    layers = []
    for _ in range(2):
        root = rng.uniform(0, 1, (count, 2)) * shape[::-1]
        away = root - eye_xy
        away /= np.hypot(*away.T)[:, None] + 1e-6
        way = away + np.array([np.cos(lie), np.sin(lie)]) + rng.normal(0, 0.25, (count, 2))
        tip = root + way * hair_px * rng.uniform(0.3, 0.8, (count, 1))
        layers.append(strokes(shape, np.stack([root, tip], 1), max(1, hair_px / 22)))
    return layers[0] - layers[1]


def iris(rng: np.random.Generator) -> Plane:
    """Return an unrolled iris of about unit spread: rows go round it, columns outwards."""
    shape = (192, 40)
    fibres = clouds(rng, shape, (int(rng.integers(40, 150)), int(rng.integers(2, 6))))
    patches = clouds(rng, shape, (int(rng.integers(8, 40)), int(rng.integers(4, 14))))
    crypts = np.maximum(clouds(rng, shape, (36, 9)) - 1.2, 0)
    collar = np.exp(-(((np.linspace(0, 1, shape[1]) - rng.uniform(0.1, 0.5)) / 0.1) ** 2))
    weights = rng.uniform(0.1, 0.9, 3)
    pattern = weights[0] * fibres + weights[1] * patches - 3 * weights[2] * crypts
    return as_plane(pattern + rng.normal(0, 0.8) * collar)
