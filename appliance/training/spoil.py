"""What other rigs do to a picture, applied to a patch of the network's input size."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from appliance.training.synthetic import log_uniform, random_glints
from appliance.vision.view import INPUT_PX, Image
from hw.sim import texture
from hw.sim.texture import Plane, as_plane

_SHAPE = (INPUT_PX, INPUT_PX)
_LEVELS = np.linspace(0, 1, 256, dtype=np.float32)
_Y, _X = np.indices(_SHAPE, dtype=np.float32)


class Disc(NamedTuple):
    x_px: float
    y_px: float
    radius_px: float


def find_disc(cover: Image) -> Disc | None:
    """Return the centre and size of a pupil's coverage, or None if there is hardly any."""
    moments = cv2.moments(cover)
    mass = moments["m00"]
    if mass < 255:
        return None
    return Disc(moments["m10"] / mass, moments["m01"] / mass, math.sqrt(mass / 255 / math.pi))


def _bytes(image: Plane) -> Image:
    return np.asarray(np.clip(image + 0.5, 0, 255), np.uint8)


def _levels(patch: Image, cover: Image) -> tuple[float, float]:
    """Return the grey of the pupil and of the ring round it."""
    ring = cv2.subtract(cv2.dilate(cover, np.ones((7, 7))), cv2.dilate(cover, np.ones((3, 3))))
    inner, outer = (patch[part > 127] for part in (cover, ring))
    return (
        (float(np.median(inner)), float(np.median(outer))) if inner.size and outer.size else (0, 0)
    )


def _turned(pupil: Disc, angle: float) -> tuple[Plane, Plane]:
    """Return coordinates about the pupil, in its radii."""
    x, y = (_X - pupil.x_px) / pupil.radius_px, (_Y - pupil.y_px) / pupil.radius_px
    cos, sin = math.cos(angle), math.sin(angle)
    return as_plane(x * cos + y * sin), as_plane(y * cos - x * sin)


def add_clutter(patch: Image, cover: Image, pupil: Disc, rng: np.random.Generator) -> Image:
    """Give a real eye what its own rig lacks: other glints, whiskers, a pupil of another shade."""
    image: Plane = as_plane(patch)
    if rng.random() < 0.2:
        soft = as_plane(cv2.GaussianBlur(cover, (0, 0), rng.uniform(0.5, 1.2))) / 255
        inner, outer = _levels(patch, cover)
        darker, brighter = image * rng.uniform(0.3, 0.7), image + rng.uniform(90, 200)
        paler = image + (outer - inner) * rng.uniform(0.2, 0.7)
        if inner < outer:
            shade = (darker, brighter, paler)[rng.integers(3)]
            image = as_plane(image + (shade - image) * soft * (patch < 200))
    if rng.random() < 0.3:
        glints = random_glints(rng, pupil.radius_px)
        spots = texture.spots(_SHAPE, [(pupil.x_px + x, pupil.y_px + y, r) for x, y, r in glints])
        if rng.random() < 0.4:
            spots = as_plane(spots + rng.uniform(0.1, 0.6) * cv2.GaussianBlur(spots, (0, 0), 2))
        image = as_plane(image + (rng.uniform(200, 330) - image) * spots)
    if rng.random() < 0.1:
        hairs = texture.whiskers(rng, _SHAPE, int(rng.integers(1, 4)))
        image = as_plane(image + (rng.uniform(20, 255) - image) * hairs)
    return _bytes(image)


def add_veil(patch: Image, cover: Image, pupil: Disc, rng: np.random.Generator) -> Image:
    """Add the broad, dim reflection of a screen or a window in the cornea."""
    inner, outer = _levels(patch, cover)
    across, down = _turned(pupil, rng.uniform(0, math.tau))
    (x, y), (width, height) = rng.normal(0, 0.35, 2), rng.uniform(0.3, 1.3, 2)
    power = rng.choice([2, 6])
    reach = (np.abs((across - x) / width) ** power + np.abs((down - y) / height) ** power) ** (
        1 / power
    )
    veil = np.clip((1 - reach) / rng.uniform(0.1, 0.6) + 0.5, 0, 1)
    veil *= 1 + rng.uniform(0, 0.5) * np.sin(down * rng.uniform(1, 5) + rng.uniform(0, 6))
    return _bytes(as_plane(patch + veil * abs(outer - inner) * rng.uniform(0.2, 1.3)))


def add_lid(
    patch: Image, skin: Image, pupil: Disc, rng: np.random.Generator
) -> tuple[Image, Image]:
    """Lower a lid of the subject's own skin over a real pupil. Also return what it leaves open."""
    angle, edge, bend = rng.uniform(0, math.tau), rng.uniform(-1.1, 0.7), rng.uniform(0, 0.15)
    across, down = _turned(pupil, angle)
    below = down - edge - bend * across * across
    opening = np.clip(below * pupil.radius_px / rng.uniform(1, 2.5) + 0.5, 0, 1)
    shadow = 1 - rng.uniform(0, 0.5) * np.exp(-np.abs(below) / rng.uniform(0.2, 0.8))
    margin = 1 - rng.uniform(0, 0.85) * np.exp(-((below / rng.uniform(0.1, 0.9)) ** 2))
    image = patch * shadow * opening + skin * margin * (1 - opening)
    if count := int(rng.choice([0, 15, 40, 90])):
        root, along = rng.uniform(-4, 4, (count, 1)), np.linspace(0, 1, 3)
        length = rng.uniform(0.3, 1, (count, 1)) * rng.uniform(-1.4, 0.9)
        u = root + along * np.abs(length) * (0.15 * root + rng.normal(0, 0.25, (count, 1)))
        v = edge + bend * root * root - rng.uniform(0, 0.4, (count, 1)) + along * length
        cos, sin = math.cos(angle), math.sin(angle)
        lines = np.stack([u * cos - v * sin, u * sin + v * cos], -1) * pupil.radius_px + pupil[:2]
        lashes = texture.strokes(_SHAPE, lines, min(1, pupil.radius_px / 14))
        image += (rng.uniform(0.1, 1.1) * float(skin.mean()) - image) * lashes
    return _bytes(as_plane(image)), _bytes(as_plane(255 * opening))


def other_camera(patch: Image, radius_px: float, real: bool, rng: np.random.Generator) -> Image:
    """Apply another camera's tone curve, lighting, focus, motion, noise and compression."""
    curve = _LEVELS ** math.exp(rng.normal(0, 0.4 if real else 0.2))
    curve = curve * math.exp(rng.normal(0, 0.3 if real else 0.15))
    if rng.random() < 0.25:
        curve = curve * log_uniform(rng, 0.25, 1) + rng.uniform(0, 0.4)
    image = as_plane(cv2.LUT(patch, as_plane(curve * 255)))
    if rng.random() < 0.4:
        image *= 1 + rng.uniform(0, 0.25) * texture.clouds(rng, _SHAPE, (3, 3))
    if rng.random() < 0.3:
        blur_px = rng.uniform(0.4, max(0.5, min(2.2, radius_px / 5)))
        along_x, along_y = rng.permutation([blur_px, blur_px if rng.random() < 0.6 else 0.3])
        image = as_plane(cv2.GaussianBlur(image, (0, 0), along_x, sigmaY=along_y))
    if rng.random() < 0.4:
        cells = int(INPUT_PX / rng.integers(1, 4))
        image += log_uniform(rng, 0.4, 4) * texture.clouds(rng, _SHAPE, (cells, cells))
    return _compress(_bytes(image), rng) if rng.random() < 0.15 else _bytes(image)


def _compress(patch: Image, rng: np.random.Generator) -> Image:
    data = cv2.imencode(".jpg", patch, [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(35, 90))])[1]
    return np.asarray(cv2.imdecode(data, cv2.IMREAD_GRAYSCALE))


def nothing(rng: np.random.Generator) -> Image:
    """Return a patch with no eye: a covered lens, glare, noise, shading or fur."""
    cells = int(log_uniform(rng, 2, 30))
    depth = rng.choice([0, 0.002, 0.01, 0.05, 0.15])
    scene = rng.uniform(-0.1, 1.1) + depth * texture.clouds(rng, _SHAPE, (cells, cells))
    if rng.random() < 0.3:
        scene += 0.2 * texture.fur(rng, _SHAPE, (0, 0), rng.uniform(8, 40))
    scene += rng.choice([0, 0.002, 0.004, 0.02, 0.2]) * rng.standard_normal(_SHAPE, np.float32)
    patch = _bytes(as_plane(scene * 255))
    if rng.random() < 0.5:
        side_px = int(rng.integers(40, INPUT_PX))
        patch = cv2.resize(_compress(patch, rng)[:side_px, :side_px], _SHAPE)
    return patch
