"""Things that are no pupil, however round: lamps, screws, paws, and scenes with nothing in them."""

from __future__ import annotations

import math

import cv2
import numpy as np

from appliance.training.other_camera import compress
from appliance.training.patch import SHAPE, Disc, step, to_bytes
from appliance.training.synthetic import log_uniform
from appliance.vision.view import INPUT_PX, Image
from hw.sim import texture
from hw.sim.texture import Plane, as_plane

# Up to this size, a bright pupil has its eye in the view, and a dark one may be a pinpoint.
_LONE_RADIUS_PX = 0.075 * INPUT_PX


def glare(lamp: Disc, rng: np.random.Generator) -> Plane:
    """Return the light of a lamp that saturates the camera, with a halo and perhaps a star."""
    across, down = lamp.axes(rng.uniform(0, math.tau))
    radius, angle = cv2.cartToPolar(across, down * rng.uniform(1, 1.4))
    if rng.random() < 0.5:
        spikes = np.cos(angle * (int(rng.integers(2, 13)) / 2)) ** 2
        radius = radius * (1.15 - rng.uniform(0.15, 0.5) * spikes * spikes)
    core = step((1 - radius) * (lamp.radius_px / rng.uniform(1, 3)))
    halo = cv2.pow(np.maximum(radius, 1), -rng.uniform(2, 5))
    return as_plane(core + rng.uniform(0.15, 0.9) * halo)


def add_blob(
    image: Plane, disc: Disc, level: float, rng: np.random.Generator
) -> tuple[Plane, Plane]:
    """Paint a round thing of one shade, smooth or mottled. Also return its coverage."""
    across, down = disc.axes(rng.uniform(0, math.tau))
    radius = cv2.magnitude(across, down * max(1, rng.uniform(0.6, 1.5)))
    cover = step((1 - radius) * (disc.radius_px / log_uniform(rng, 0.7, 4)))
    shade = level * (1 + max(0, rng.uniform(-0.1, 0.12)) * texture.clouds(rng, SHAPE, (12, 12)))
    return as_plane(image + (shade - image) * cover), cover


def _add_screw(image: Plane, head: Disc, rng: np.random.Generator) -> Plane:
    """Paint a dark screw head with a slot, a cross or a hexagonal socket."""
    across, down = (np.abs(axis) for axis in head.axes(rng.uniform(0, math.tau)))
    level = float(image.mean()) * rng.uniform(0.1, 0.6)
    if rng.random() < 0.3:
        washer = head._replace(radius_px=head.radius_px * rng.uniform(1.2, 1.7))
        image = add_blob(image, washer, rng.uniform(90, 255), rng)[0]
    image, cover = add_blob(image, head, level, rng)
    width, length = rng.uniform(0.08, 0.18), rng.uniform(0.55, 0.8)
    recess = (
        width - down,
        np.minimum(width - np.minimum(across, down), length - np.maximum(across, down)),
        0.7 * length - np.maximum(down, 0.866 * across + 0.5 * down),
    )[rng.integers(3)]
    shade = level * rng.uniform(0, 0.4) if rng.random() < 0.6 else level + rng.uniform(20, 70)
    return as_plane(image + (shade - image) * step(recess * head.radius_px) * cover)


def add_distractor(patch: Image, place: Disc, furry: bool, rng: np.random.Generator) -> Image:
    """Paint a lamp, a screw or a plain disc.

    On a smooth ground a plain disc is just what a pupil in a wide iris looks like, so it is a
    distractor only on `furry` ground, or when it is bright and far too lonely.
    """
    image, choice = as_plane(patch), rng.random()
    if choice < 0.25:
        return to_bytes(_add_screw(image, place, rng))
    if choice < 0.6 and furry and place.radius_px > _LONE_RADIUS_PX:
        level = float(image.mean()) * rng.uniform(0.05, 0.5)
        return to_bytes(add_blob(image, place, level, rng)[0])
    image = as_plane(image * log_uniform(rng, 0.15, 1))
    if choice < 0.85 and (furry or place.radius_px < _LONE_RADIUS_PX):
        level = float(image.mean()) + rng.uniform(40, 260)
        return to_bytes(add_blob(image, place, level, rng)[0])
    return to_bytes(image + 255 * glare(place, rng))


def empty_patch(rng: np.random.Generator) -> Image:
    """Return a patch with no eye: a covered lens, glare, noise, shading or fur."""
    cells = int(log_uniform(rng, 2, 30))
    depth = rng.choice([0, 0.002, 0.01, 0.05, 0.15])
    scene = rng.uniform(-0.1, 1.1) + depth * texture.clouds(rng, SHAPE, (cells, cells))
    if rng.random() < 0.2:
        scene += 0.2 * texture.fur(rng, SHAPE, (0, 0), rng.uniform(8, 40))
    scene += rng.choice([0, 0.002, 0.004, 0.02, 0.2]) * rng.standard_normal(SHAPE, np.float32)
    patch = to_bytes(scene * 255)
    if rng.random() < 0.5:
        side_px = int(rng.integers(40, INPUT_PX))
        patch = cv2.resize(compress(patch, rng)[:side_px, :side_px], SHAPE)
    return patch
