"""Turn an example into one randomly framed and randomly spoiled training view."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from appliance.training import distractors, occlusions
from appliance.training.examples import Example, blink_of
from appliance.training.other_camera import other_camera
from appliance.training.patch import SHAPE, Disc, find_disc, levels, step, to_bytes
from appliance.training.synthetic import log_uniform
from appliance.vision.patch import features
from appliance.vision.view import INPUT_PX, MAP_PX, Image, resample, shrink

# How much of the opening map is known.
_UNKNOWN, _AT_PUPIL, _EVERYWHERE = 0.0, 0.5, 1.0


@dataclass(frozen=True)
class TrainingView:
    """Input channels, the pupil and opening maps (0 to 255), and eye, blink, opening known."""

    pixels: Image
    maps: Image
    flags: tuple[float, float, float]

    def mirrored(self) -> TrainingView:
        """Return the view with left and right swapped."""
        return TrainingView(self.pixels[:, ::-1], self.maps[:, ::-1], self.flags)


def training_view(example: Example, rng: np.random.Generator) -> TrainingView:
    """Return a view such as tracking or searching would take of `example`."""
    layers = [example.image, example.pupil]
    layers += [] if example.opening is None else [example.opening]
    if close := rng.random() < 0.2:
        layers = _cut_close(layers, example, rng)
    to_image, side_px = _frame(example, close, rng)
    size_px = INPUT_PX * (2 if side_px > 1.3 * INPUT_PX else 1)
    patch = shrink(resample(layers[0], _on_grid(to_image, size_px), size_px), INPUT_PX)
    # Labels end at the picture's edge: the repeated border is no pupil.
    grid, flags = _on_grid(to_image, INPUT_PX), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    covers: list[Image] = [cv2.warpAffine(layer, grid, SHAPE, flags=flags) for layer in layers[1:]]
    center = cv2.invertAffineTransform(grid) @ np.array([*example.center_px, 1])
    blink, greys, paw = example.blink, (0.0, 0.0), False
    known = _UNKNOWN if example.opening is None else _AT_PUPIL if example.real else _EVERYWHERE
    if pupil := find_disc(covers[0]):
        if example.real and rng.random() < 0.2:
            patch = occlusions.reshade(patch, covers[0], rng)
        greys = levels(patch, covers[0])
        patch = occlusions.add_clutter(patch, pupil, example, rng)
    if pupil and not blink:
        if rng.random() < 0.15:
            patch = occlusions.add_veil(patch, covers[0], pupil, rng)
        if rng.random() < (0.22 if example.real else 0.06):
            if paw := rng.random() < 0.3:
                patch, opening = occlusions.add_paw(patch, pupil, rng)
            else:
                skin = resample(layers[0], _beside(grid, example, rng), INPUT_PX)
                patch, opening = occlusions.add_lid(patch, skin, pupil, rng)
            opening = opening if known == _UNKNOWN else np.minimum(opening, covers[1])
            visible = cv2.mean(opening, covers[0] // 128)[0] / 255
            covers = [covers[0] if visible > 0.25 else np.minimum(covers[0], opening), opening]
            blink, known = blink_of(visible), max(known, _AT_PUPIL)
        elif rng.random() < 0.15:
            patch = _with_distractor_beside(patch, pupil, rng)
    in_view = bool(pupil) or bool(blink and 0 < min(center) <= max(center) < INPUT_PX)
    patch = other_camera(patch, example.diameter_px / side_px * INPUT_PX / 2, greys, rng)
    if pupil and not blink and _lost(patch, covers[0], greys) and rng.random() < 0.9:
        return training_view(example, rng)
    eye = float(example.eye and in_view)
    if paw:  # it hides the eye, which is not the same trouble as a blink
        eye, blink = eye * (1 - blink), 0.0
    return TrainingView(
        features(patch),
        cv2.merge([shrink(covers[0], MAP_PX), shrink(covers[-1], MAP_PX)]),
        (eye, blink, known),
    )


def empty_view(example: Example, rng: np.random.Generator) -> TrainingView:
    """Return a view with no eye. Most hold a distractor; some show the skin of `example`."""
    grid = _beside(_on_grid(_frame(example, False, rng)[0], INPUT_PX), example, rng)
    skin = not example.blink and not resample(example.pupil, grid, INPUT_PX).any()
    skin = skin and rng.random() < 0.6
    patch = resample(example.image, grid, INPUT_PX) if skin else distractors.empty_patch(rng)
    if rng.random() < 0.75:
        x_px, y_px = rng.normal(INPUT_PX / 2, rng.choice([4, 14]), 2).tolist()
        place = Disc(x_px, y_px, log_uniform(rng, 2, 18))
        furry = skin and example.group.startswith("mouse") and _textured(patch)
        patch = distractors.add_distractor(patch, place, furry, rng)
        patch = other_camera(patch, place.radius_px, (0, 0), rng)
    maps = np.zeros((MAP_PX, MAP_PX, 2), np.uint8)
    return TrainingView(features(patch), maps, (0, 0, _UNKNOWN))


def printed_view(rng: np.random.Generator) -> TrainingView:
    """Return a view of a plain dark disc on card, which is how a rig's scale is checked."""
    x_px, y_px = rng.normal(INPUT_PX / 2, rng.choice([3, 10]), 2).tolist()
    disc = Disc(x_px, y_px, log_uniform(rng, 4, 20))
    card = rng.uniform(90, 255)
    image = np.full(SHAPE, card, np.float32)
    if rng.random() < 0.4:  # an iris round it
        card *= rng.uniform(0.25, 0.7)
        iris = disc._replace(radius_px=disc.radius_px * rng.uniform(1.6, 6))
        image += (card - image) * step((1 - cv2.magnitude(*iris.axes(0))) * iris.radius_px)
    cover = step((1 - cv2.magnitude(*disc.axes(0))) * disc.radius_px)
    ink = card * rng.uniform(0.05, 0.5)
    patch = to_bytes(image + (ink - image) * cover)
    if rng.random() < 0.6:
        patch = other_camera(patch, disc.radius_px, (ink, card), rng)
    pupil = shrink(to_bytes(255 * cover), MAP_PX)
    return TrainingView(features(patch), cv2.merge([pupil, pupil]), (1, 0, _UNKNOWN))


def _lost(patch: Image, cover: Image, greys: tuple[float, float]) -> bool:
    """Say whether spoiling left no trace of the pupil, so that the view would teach guessing."""
    inner, outer = levels(patch, cover)
    return any(greys) and (outer - inner) * math.copysign(1, greys[1] - greys[0]) < 3


def _with_distractor_beside(patch: Image, pupil: Disc, rng: np.random.Generator) -> Image:
    """Add a distractor, if a random place for it lies well clear of the eye."""
    x_px, y_px = rng.uniform(0, INPUT_PX, 2).tolist()
    place = Disc(x_px, y_px, log_uniform(rng, 2, 9))
    clear = math.dist(place[:2], pupil[:2]) > 4 * pupil.radius_px + 2 * place.radius_px
    return distractors.add_distractor(patch, place, _textured(patch), rng) if clear else patch


def _textured(patch: Image) -> bool:
    return cv2.mean(cv2.absdiff(patch, cv2.blur(patch, (5, 5))))[0] > 2.5


def _frame(
    example: Example, square_on: bool, rng: np.random.Generator
) -> tuple[NDArray[np.float64], float]:
    """Return the map from the view (-0.5 to 0.5 each way) to the picture, and the view's side."""
    longest_px, choice = max(example.image.shape), rng.random()
    if choice < 0.55 or example.decoy:  # tracking
        side_px = example.diameter_px / log_uniform(rng, 0.17, 0.42)
        offset = rng.normal(0, 0.06, 2)
    else:  # searching
        side_px = example.diameter_px / log_uniform(rng, 0.045, 0.95)
        offset = rng.uniform(-0.4, 0.4, 2) * max(0.2, 1 - example.diameter_px / side_px)
    if side_px > 1.35 * longest_px:
        side_px = longest_px * rng.uniform(0.8, 1.35)
    side_px = max(side_px, rng.uniform(32, 64))
    if square_on:  # as a picture's borders are to every real view
        angle = int(rng.integers(4)) * math.pi / 2
    else:
        angle = rng.uniform(0, math.tau) if rng.random() < 0.6 else rng.normal(0, 0.15)
    oblique = rng.random() < 0.15
    stretch = math.exp(rng.normal(0, 0.22 if oblique else 0.07))
    flip = np.diag([stretch * (1 if rng.random() < 0.5 else -1), 1 / stretch])
    slant = _turn(rng.uniform(0, math.pi) if oblique and not square_on else 0)
    linear = side_px * _turn(angle) @ slant @ flip @ slant.T
    center = example.center_px + linear @ offset
    if choice > (0.75 if longest_px > 300 else 0.94) and not example.decoy:  # mostly off the eye
        center = rng.uniform(0.05, 0.95, 2) * example.image.shape[::-1]
    return np.column_stack([linear, center]), side_px


def _turn(angle: float) -> NDArray[np.float64]:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin], [sin, cos]])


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
    reach = rng.permutation([log_uniform(rng, 0.25, 1.5), rng.uniform(0.55, 2)])
    reach *= example.diameter_px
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
