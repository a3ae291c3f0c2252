"""Turn an example into one randomly framed and randomly spoiled training view."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from appliance.training import spoil
from appliance.training.examples import Example, blink_of
from appliance.training.synthetic import log_uniform
from appliance.vision.patch import features
from appliance.vision.view import INPUT_PX, MAP_PX, Image, resample, shrink

_SHAPE = (INPUT_PX, INPUT_PX)
# How much of the opening map is known.
_UNKNOWN, _AT_PUPIL, _EVERYWHERE = 0.0, 0.5, 1.0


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
    if rng.random() < 0.2:
        layers = _cut_close(layers, example, rng)
    size_px = INPUT_PX * (2 if side_px > 1.3 * INPUT_PX else 1)
    patch = shrink(resample(layers[0], _on_grid(to_image, size_px), size_px), INPUT_PX)
    # Labels end at the picture's edge: the repeated border is no pupil.
    grid, flags = _on_grid(to_image, INPUT_PX), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    covers: list[Image] = [cv2.warpAffine(layer, grid, _SHAPE, flags=flags) for layer in layers[1:]]
    center = cv2.invertAffineTransform(grid) @ np.array([*example.center_px, 1])
    real, blink = example.opening is None, example.blink
    known = _UNKNOWN if real else _EVERYWHERE
    pupil = spoil.find_disc(covers[0])
    if pupil and real:
        patch = spoil.add_clutter(patch, covers[0], pupil, rng)
    if pupil and not blink and rng.random() < 0.15:
        patch = spoil.add_veil(patch, covers[0], pupil, rng)
    if pupil and real and not blink and rng.random() < 0.2:
        skin = resample(layers[0], _beside(grid, example, rng), INPUT_PX)
        patch, opening = spoil.add_lid(patch, skin, pupil, rng)
        visible = cv2.mean(opening, covers[0] // 128)[0] / 255 if covers[0].max() > 127 else 0
        covers = [covers[0] if visible > 0.25 else np.minimum(covers[0], opening), opening]
        blink, known = blink_of(visible), _AT_PUPIL
    in_view = bool(pupil) or bool(blink and 0 < min(center) <= max(center) < INPUT_PX)
    radius_px = example.diameter_px / side_px * INPUT_PX / 2
    return TrainingView(
        features(spoil.other_camera(patch, radius_px, real, rng)),
        cv2.merge([shrink(covers[0], MAP_PX), shrink(covers[-1], MAP_PX)]),
        (float(example.eye and in_view), blink, known),
    )


def empty_view(rng: np.random.Generator) -> TrainingView:
    """Return a view with no eye."""
    maps = np.zeros((MAP_PX, MAP_PX, 2), np.uint8)
    return TrainingView(features(spoil.nothing(rng)), maps, (0, 0, _UNKNOWN))


def _frame(example: Example, rng: np.random.Generator) -> tuple[NDArray[np.float64], float]:
    """Return the map from the view (-0.5 to 0.5 each way) to the picture, and the view's side."""
    longest_px, choice = max(example.image.shape), rng.random()
    if choice < 0.55 or example.decoy:  # tracking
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
    flip = [stretch * rng.choice([-1, 1]), 1 / stretch]
    linear = side_px * np.array([[cos, -sin], [sin, cos]]) * flip
    center = example.center_px + linear @ offset
    if choice > (0.6 if longest_px > 300 else 0.92) and not example.decoy:  # mostly off the eye
        center = rng.uniform(0.05, 0.95, 2) * example.image.shape[::-1]
    return np.column_stack([linear, center]), side_px


def _on_grid(to_image: NDArray[np.float64], size_px: int) -> NDArray[np.float64]:
    first = 0.5 / size_px - 0.5
    grid = np.array([[1 / size_px, 0, first], [0, 1 / size_px, first], [0, 0, 1]])
    return np.asarray(to_image @ grid)


def _beside(
    grid: NDArray[np.float64], example: Example, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Return a small grid over the skin or fur near the top or bottom of the picture."""
    height, width = example.image.shape
    center = (rng.uniform(0.3, 0.7) * width, rng.choice([0.08, 0.92]) * height)
    linear = grid[:, :2] * min(1, 0.4 * height / INPUT_PX / math.hypot(*grid[0, :2]))
    return np.column_stack([linear, center - linear @ (INPUT_PX / 2, INPUT_PX / 2)])


def _cut_close(layers: list[Image], example: Example, rng: np.random.Generator) -> list[Image]:
    """End the picture near the pupil on two or four sides, as a tight camera view does."""
    reach = rng.uniform(0.55, 2, 2) * example.diameter_px
    right, bottom = np.maximum(example.center_px + reach, 8).astype(int)
    cut = [layer[:bottom, :right] for layer in layers]
    left, top = np.maximum(
        example.center_px - rng.uniform(0.6, 1.3, 2) * example.diameter_px, 0
    ).astype(int)
    if (
        example.blink
        or example.decoy
        or rng.random() < 0.5
        or min(np.subtract(cut[0].shape, (top, left))) < 8
    ):
        return cut
    # On all four sides no lid is left in view. The padding keeps the picture's coordinates.
    borders = [cv2.BORDER_REPLICATE] + [cv2.BORDER_CONSTANT] * (len(cut) - 1)
    pairs = zip(cut, borders, strict=True)
    return [
        cv2.copyMakeBorder(layer[top:, left:], top, 0, left, 0, border) for layer, border in pairs
    ]
