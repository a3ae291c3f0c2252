"""What other rigs put on or before an eye: reflections, hairs, lids and paws."""

from __future__ import annotations

import math

import cv2
import numpy as np

from appliance.training import distractors
from appliance.training.examples import Example
from appliance.training.patch import SHAPE, Disc, levels, step, to_bytes
from appliance.training.synthetic import log_uniform, random_glints
from appliance.vision.view import Image
from hw.sim import texture
from hw.sim.texture import Plane, as_plane

_TINY_PX = 18  # a pupil as small as the glare and the lashes round it


def reshade(patch: Image, cover: Image, rng: np.random.Generator) -> Image:
    """Give a real dark pupil another shade: darker, washed out, or lit from within."""
    inner, outer = levels(patch, cover)
    if inner >= outer:
        return patch
    image, choice = as_plane(patch), rng.random()
    if choice < 0.15:
        shade = image * rng.uniform(0.3, 0.7)
    elif choice < 0.4:
        shade = image + (outer - inner) + log_uniform(rng, 25, 180)
    else:
        shade = image + max(0, outer - inner - 6) * rng.uniform(0.3, 0.9)
    soft = as_plane(cv2.GaussianBlur(cover, (0, 0), rng.uniform(0.5, 1.2))) / 255
    if choice >= 0.4:  # by grey level as well, so that a coarse mask leaves no dark outline
        near = as_plane(cv2.GaussianBlur(cv2.dilate(cover, np.ones((5, 5))), (0, 0), 1.2)) / 255
        soft = near * step((outer - image) / (outer - inner) - 0.5)
    return to_bytes(image + (shade - image) * soft * (patch < 200))


def add_clutter(patch: Image, pupil: Disc, example: Example, rng: np.random.Generator) -> Image:
    """Give an eye what its own rig lacks: other glints, glare, whiskers and their shadows."""
    image: Plane = as_plane(patch)
    often = 3 if example.diameter_px < _TINY_PX and not example.real else 1
    if example.real and rng.random() < 0.3:
        glints = random_glints(rng, pupil.radius_px)
        spots = texture.spots(SHAPE, [(pupil.x_px + x, pupil.y_px + y, r) for x, y, r in glints])
        if rng.random() < 0.4:
            spots = as_plane(spots + rng.uniform(0.1, 0.6) * cv2.GaussianBlur(spots, (0, 0), 2))
        image = as_plane(image + (rng.uniform(200, 330) - image) * spots)
    if rng.random() < 0.16 * often:
        # A lamp's reflection does not shrink with the pupil, and may be the larger of the two.
        radius_px = log_uniform(rng, 1.5, 9)
        nearest_px = 0 if radius_px < 0.45 * pupil.radius_px else radius_px + 0.4 * pupil.radius_px
        distance_px = rng.uniform(nearest_px, 1.3 * pupil.radius_px + 2.5 * radius_px)
        lamp = pupil.beside(rng.uniform(0, math.tau), distance_px, radius_px)
        image = as_plane(image + 255 * distractors.glare(lamp, rng))
    if rng.random() < 0.1:
        hairs = texture.whiskers(rng, SHAPE, int(rng.integers(1, 4)))
        image = as_plane(image + (rng.uniform(20, 255) - image) * hairs)
    if rng.random() < 0.1 * often:
        shadows = texture.whiskers(rng, SHAPE, int(rng.integers(3, 12)))
        shadows = as_plane(cv2.GaussianBlur(shadows, (0, 0), rng.uniform(0.4, 1.2)))
        image = as_plane(image * (1 + rng.uniform(-0.5, 0.4) * shadows))
    return to_bytes(image)


def add_veil(patch: Image, cover: Image, pupil: Disc, rng: np.random.Generator) -> Image:
    """Add the broad, dim reflection of a screen or a window in the cornea."""
    inner, outer = levels(patch, cover)
    across, down = pupil.axes(rng.uniform(0, math.tau))
    (x, y), (width, height) = rng.normal(0, 0.45, 2).tolist(), rng.uniform(0.3, 1.5, 2).tolist()
    across, along = np.abs(across - x) / width, np.abs(down - y) / height
    reach = cv2.magnitude(across, along) if rng.random() < 0.5 else np.maximum(across, along)
    veil = step((1 - reach) / log_uniform(rng, 0.1, 1))
    veil *= 1 + rng.uniform(0, 0.5) * np.sin(down * rng.uniform(1, 5) + rng.uniform(0, 6))
    return to_bytes(patch + veil * (abs(outer - inner) * rng.uniform(0.2, 1.3)))


def add_lid(
    patch: Image, skin: Image, pupil: Disc, rng: np.random.Generator
) -> tuple[Image, Image]:
    """Lower a lid of the subject's own skin over the pupil. Also return what it leaves open."""
    angle, edge, bend = rng.uniform(0, math.tau), rng.uniform(-1.1, 0.6), rng.uniform(0, 0.15)
    across, down = pupil.axes(angle)
    below = down - edge - bend * across * across
    opening = step(below * (pupil.radius_px / rng.uniform(1, 2.5)))
    if rng.random() < 0.3:  # bare and evenly lit
        level = float(np.sort(patch[::4, ::4], axis=None)[rng.integers(200, 380)])
        return to_bytes(level + (as_plane(patch) - level) * opening), to_bytes(255 * opening)
    shadow = 1 - rng.uniform(0, 0.5) * np.exp(-np.abs(below) / rng.uniform(0.2, 0.8))
    margin = 1 - rng.uniform(0, 0.85) * np.exp(-np.minimum((below / rng.uniform(0.1, 0.9)) ** 2, 9))
    image = patch * shadow * opening + skin * margin * (1 - opening)
    if count := int(rng.choice([0, 15, 40, 90])):
        root, along = rng.uniform(-4, 4, (count, 1)), np.linspace(0, 1, 3)
        length = rng.uniform(0.3, 1, (count, 1)) * rng.uniform(-1.4, 0.9)
        u = root + along * np.abs(length) * (0.15 * root + rng.normal(0, 0.25, (count, 1)))
        v = edge + bend * root * root - rng.uniform(0, 0.4, (count, 1)) + along * length
        cos, sin = math.cos(angle), math.sin(angle)
        lines = np.stack([u * cos - v * sin, u * sin + v * cos], -1) * pupil.radius_px + pupil[:2]
        lashes = texture.strokes(SHAPE, lines, min(1, pupil.radius_px / 14))
        image += (rng.uniform(0.1, 1.1) * float(skin.mean()) - image) * lashes
    return to_bytes(image), to_bytes(255 * opening)


def add_paw(patch: Image, pupil: Disc, rng: np.random.Generator) -> tuple[Image, Image]:
    """Pass something round and pale before the eye. Also return what it leaves in view."""
    radius_px = max(9.0, pupil.radius_px * rng.uniform(1.8, 4))
    distance_px = rng.uniform(0.2 * radius_px, radius_px + 2 * pupil.radius_px)
    paw = pupil.beside(rng.uniform(0, math.tau), distance_px, radius_px)
    image, cover = distractors.add_blob(as_plane(patch), paw, rng.uniform(130, 260), rng)
    return to_bytes(image), to_bytes(255 * (1 - cover))
