"""What another camera and its lighting do to a whole patch."""

from __future__ import annotations

import math

import cv2
import numpy as np

from appliance.training.patch import SHAPE, Disc, step, to_bytes
from appliance.training.synthetic import log_uniform
from appliance.vision.view import INPUT_PX, Image
from hw.sim import texture
from hw.sim.texture import Plane, as_plane

_LEVELS = np.linspace(0, 1, 256, dtype=np.float32)


def other_camera(
    patch: Image, radius_px: float, greys: tuple[float, float], rng: np.random.Generator
) -> Image:
    """Apply a tone curve, lighting, focus, motion, noise and compression.

    `greys` are the levels of the pupil and the iris, which must stay apart; (0, 0) with no pupil.
    """
    curve = _tone_curve(greys, rng)
    contrast = abs(float(curve[int(greys[0])] - curve[int(greys[1])])) or 40.0
    image = as_plane(cv2.LUT(patch, curve))
    if rng.random() < 0.4:
        image *= 1 + rng.uniform(0, 0.25) * texture.clouds(rng, SHAPE, (3, 3))
    if rng.random() < 0.35:
        blur_px = log_uniform(rng, 0.5, max(0.6, min(3.0, radius_px / 3.5)))
        along_x, along_y = rng.permutation([blur_px, blur_px if rng.random() < 0.7 else 0.3])
        image = as_plane(cv2.GaussianBlur(image, (0, 0), along_x, sigmaY=along_y))
    if rng.random() < 0.07:  # mains flicker under a rolling shutter
        image *= 1 + rng.uniform(0.03, 0.25) * _wave(log_uniform(rng, 12, 120), rng)
    if rng.random() < 0.08:  # a scanning laser
        lit = _wave(log_uniform(rng, 3, 40), rng) - rng.uniform(-0.3, 0.8)
        image += min(50, contrast * log_uniform(rng, 0.2, 2)) * step(lit * rng.uniform(1, 8))
    if rng.random() < 0.5:
        cells = int(INPUT_PX / rng.uniform(1, 3))
        noise = min(log_uniform(rng, 0.5, 8), max(0.5, contrast / 4))
        image += noise * texture.clouds(rng, SHAPE, (cells, cells))
    return compress(to_bytes(image), rng) if rng.random() < 0.15 else to_bytes(image)


def _tone_curve(greys: tuple[float, float], rng: np.random.Generator) -> Plane:
    if greys[0] + 12 < greys[1] < 190 and rng.random() < 0.2:
        return _dark_iris(*greys, rng)
    curve = _LEVELS ** math.exp(rng.normal(0, 0.35))
    brighter = max(0.05, float(curve[int(max(greys)) or 100]))
    if rng.random() < 0.15:  # exposed for the iris, so that skin and fur saturate
        curve = np.minimum(curve * min(5, rng.uniform(0.4, 0.9) / brighter), 1)
    else:
        curve = curve * min(math.exp(rng.normal(0, 0.25)), max(1, 0.95 / brighter))
    if rng.random() < 0.25:  # dim, or washed out by stray light
        contrast = abs(float(curve[int(greys[0])] - curve[int(greys[1])])) or 1
        gain = min(1, max(log_uniform(rng, 0.2, 1), 0.02 / contrast))
        curve = curve * gain + rng.uniform(0, 1 - gain)
    return as_plane(curve * 255)


def _dark_iris(pupil: float, iris: float, rng: np.random.Generator) -> Plane:
    """Return a curve that leaves the iris little brighter than the pupil, but skin bright."""
    knee = iris * rng.uniform(1.03, 1.25)
    black, slope = rng.uniform(10, 90), log_uniform(rng, 5, 20) / (iris - pupil)
    top = black + slope * (knee - pupil)
    white = top + (255 - knee) * rng.uniform(0.5, 2)
    shades = np.interp(255 * _LEVELS, [0, knee, 255], [black - slope * pupil, top, white])
    return as_plane(np.clip(shades, 0, 255))


def _wave(period_px: float, rng: np.random.Generator) -> Plane:
    """Return a sine wave that mostly runs down the patch, as a camera's rows are read."""
    angle = rng.normal(0, 0.05) if rng.random() < 0.7 else rng.uniform(0, math.pi)
    down = Disc(0, 0, period_px / math.tau).axes(angle)[1]
    return as_plane(np.sin(down + rng.uniform(0, math.tau)))


def compress(patch: Image, rng: np.random.Generator) -> Image:
    """Return the patch as a JPEG of middling quality gives it back."""
    data = cv2.imencode(".jpg", patch, [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(45, 92))])[1]
    return np.asarray(cv2.imdecode(data, cv2.IMREAD_GRAYSCALE))
