"""Turn an example into one randomly framed and randomly spoiled training view."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from appliance.training.examples import Example
from appliance.training.synthetic import log_uniform, random_glints
from appliance.vision.view import INPUT_PX, MAP_PX, Image, features, resample, shrink
from hw.sim import texture
from hw.sim.texture import Plane, as_plane

_SHAPE = (INPUT_PX, INPUT_PX)
_LEVELS = np.linspace(0, 1, 256, dtype=np.float32)


@dataclass(frozen=True)
class TrainingView:
    """Input channels, the pupil and opening maps (0 to 255), and eye, blink, opening known."""

    pixels: Image
    maps: Image
    flags: tuple[float, float, float]


def training_view(example: Example, rng: np.random.Generator) -> TrainingView:
    """Return a view such as tracking or searching would take of `example`."""
    to_image, side_px = _frame(example, rng)
    layers = [example.image, example.pupil]
    layers += [] if example.opening is None else [example.opening]
    if rng.random() < 0.15:
        layers = _cut_close(layers, example, rng)
    size_px = INPUT_PX * (2 if side_px > 1.3 * INPUT_PX else 1)
    patch = shrink(resample(layers[0], _on_grid(to_image, size_px), size_px), INPUT_PX)
    # Labels end at the picture's edge: the repeated border is no pupil.
    grid, flags = _on_grid(to_image, INPUT_PX), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    covers = [cv2.warpAffine(layer, grid, _SHAPE, flags=flags) for layer in layers[1:]]
    center = cv2.invertAffineTransform(grid) @ np.array([*example.center_px, 1])
    radius_px = example.diameter_px / side_px * INPUT_PX / 2
    maps = [shrink(cover, MAP_PX) for cover in covers]
    in_view = bool(maps[0].any()) or bool(
        example.blink and 0 < min(center) <= max(center) < INPUT_PX
    )
    if example.opening is None and maps[0].any():
        patch = _add_clutter(patch, covers[0], radius_px, rng)
    return TrainingView(
        features(_spoil(patch, radius_px, example.opening is None, rng)),
        cv2.merge([maps[0], maps[-1]]),
        (float(example.eye and in_view), example.blink, float(example.opening is not None)),
    )


def empty_view(rng: np.random.Generator) -> TrainingView:
    """Return a view with no eye: a covered lens, glare, noise, shading or fur."""
    cells = int(log_uniform(rng, 2, 30))
    scene = rng.uniform(-0.1, 1.1) + texture.clouds(rng, _SHAPE, (cells, cells)) * rng.choice(
        [0, 0.01, 0.05, 0.15]
    )
    if rng.random() < 0.3:
        scene += 0.2 * texture.fur(rng, _SHAPE, (0, 0), rng.uniform(8, 40))
    scene += rng.choice([0, 0.004, 0.02, 0.2]) * rng.standard_normal(_SHAPE, dtype=np.float32)
    patch = np.clip(scene * 255, 0, 255).astype(np.uint8)
    return TrainingView(features(patch), np.zeros((MAP_PX, MAP_PX, 2), np.uint8), (0, 0, 0))


def _frame(example: Example, rng: np.random.Generator) -> tuple[NDArray[np.float64], float]:
    """Return the map from the view (-0.5 to 0.5 each way) to the picture, and the view's side."""
    longest_px, choice = max(example.image.shape), rng.random()
    if choice < 0.55:  # tracking
        side_px = example.diameter_px / log_uniform(rng, 0.17, 0.42)
        offset = rng.normal(0, 0.06, 2)
    else:  # searching
        side_px = example.diameter_px / log_uniform(rng, 0.045, 0.85)
        offset = rng.uniform(-0.36, 0.36, 2) * max(0.2, 1 - example.diameter_px / side_px)
    if side_px > 1.35 * longest_px:
        side_px = longest_px * rng.uniform(0.8, 1.35)
    side_px = max(side_px, rng.uniform(36, 64))
    angle = rng.uniform(0, math.tau) if rng.random() < 0.6 else rng.normal(0, 0.15)
    cos, sin, stretch = math.cos(angle), math.sin(angle), math.exp(rng.normal(0, 0.07))
    linear = (
        side_px * np.array([[cos, -sin], [sin, cos]]) * [stretch * rng.choice([-1, 1]), 1 / stretch]
    )
    center = example.center_px + linear @ offset
    if choice > (0.6 if longest_px > 300 else 0.95):  # anywhere, so mostly not on the eye
        center = rng.uniform(0.05, 0.95, 2) * example.image.shape[::-1]
    return np.column_stack([linear, center]), side_px


def _on_grid(to_image: NDArray[np.float64], size_px: int) -> NDArray[np.float64]:
    first = 0.5 / size_px - 0.5
    grid = np.array([[1 / size_px, 0, first], [0, 1 / size_px, first], [0, 0, 1]])
    return np.asarray(to_image @ grid)


def _cut_close(layers: list[Image], example: Example, rng: np.random.Generator) -> list[Image]:
    """End the picture near the pupil on two sides, as a tight camera view does."""
    reach = rng.uniform(0.55, 2, 2) * example.diameter_px
    right, bottom = np.maximum(example.center_px + reach, 8).astype(int)
    return [layer[:bottom, :right] for layer in layers]


def _add_clutter(patch: Image, pupil: Image, radius_px: float, rng: np.random.Generator) -> Image:
    """Give a real eye what its own rig lacks: other glints, whiskers, a pupil of another shade."""
    image: Plane = as_plane(patch)
    if rng.random() < 0.15:
        cover = as_plane(cv2.GaussianBlur(pupil, (0, 0), rng.uniform(0.5, 1.2))) / 255
        shade = (
            image * rng.uniform(0.3, 0.7) if rng.random() < 0.6 else image + rng.uniform(90, 200)
        )
        if cv2.mean(patch, pupil)[0] < cv2.mean(patch, cv2.dilate(pupil, np.ones((5, 5))))[0]:
            image = as_plane(image + (shade - image) * cover * (patch < 200))
    if rng.random() < 0.3:
        moments = cv2.moments(pupil)
        x, y = moments["m10"] / moments["m00"], moments["m01"] / moments["m00"]
        discs = [(x + u, y + v, r) for u, v, r in random_glints(rng, radius_px)]
        image = as_plane(image + (rng.uniform(200, 330) - image) * texture.spots(_SHAPE, discs))
    if rng.random() < 0.1:
        hairs = texture.whiskers(rng, _SHAPE, int(rng.integers(1, 4)))
        image = as_plane(image + (rng.uniform(20, 255) - image) * hairs)
    return np.clip(image, 0, 255).astype(np.uint8)


def _spoil(patch: Image, radius_px: float, real: bool, rng: np.random.Generator) -> Image:
    """Apply another camera's tone curve, lighting, focus, noise and compression."""
    curve = _LEVELS ** math.exp(rng.normal(0, 0.4 if real else 0.2))
    curve = curve * math.exp(rng.normal(0, 0.3 if real else 0.15))
    if rng.random() < 0.25:
        curve = curve * log_uniform(rng, 0.25, 1) + rng.uniform(0, 0.4)
    image = as_plane(cv2.LUT(patch, as_plane(curve * 255)))
    if rng.random() < 0.4:
        image *= 1 + rng.uniform(0, 0.25) * texture.clouds(rng, _SHAPE, (3, 3))
    if rng.random() < 0.25:
        blur_px = rng.uniform(0.4, max(0.5, min(2.2, radius_px / 5)))
        image = as_plane(cv2.GaussianBlur(image, (0, 0), blur_px))
    if rng.random() < 0.4:
        cells = int(INPUT_PX / rng.integers(1, 4))
        image += log_uniform(rng, 0.4, 4) * texture.clouds(rng, _SHAPE, (cells, cells))
    spoiled: Image = np.clip(image + 0.5, 0, 255).astype(np.uint8)
    if rng.random() < 0.15:
        data = cv2.imencode(".jpg", spoiled, [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(35, 90))])[
            1
        ]
        spoiled = np.asarray(cv2.imdecode(data, cv2.IMREAD_GRAYSCALE))
    return spoiled
