"""Scores a model through the whole measurement."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from appliance.config.vision import VisionSettings
from appliance.training.examples import Example
from appliance.vision.loading import build_meter
from appliance.vision.measurement import Ellipse
from appliance.vision.meter import Meter
from appliance.vision.network import Network
from appliance.vision.view import Image


def radii(ellipse: Ellipse, shape: tuple[int, ...]) -> Image:
    """Return each pixel's distance from an ellipse's centre, where its rim is 1."""
    to_image = ellipse.from_circle()
    points = np.dstack(tuple(np.indices(shape)[::-1])) - to_image[:, 2]
    return np.asarray(np.linalg.norm(points @ np.linalg.inv(to_image[:, :2]).T, axis=-1))


def dice(ellipse: Ellipse | None, mask: Image) -> float:
    """Return the overlap of an ellipse with a mask that is not empty. No ellipse scores 0."""
    if ellipse is None:
        return 0.0
    inside = radii(ellipse, mask.shape) <= 1
    return float(2 * (inside & (mask > 127)).sum() / (inside.sum() + (mask > 127).sum()))


@dataclass(frozen=True)
class Score:
    """Mean Dice over open eyes, and shares of the pictures; NaN where there are none."""

    dice: float
    found: float
    """Open eyes with a Dice of 0.7 or more."""
    wrong: float
    """Open eyes that are valid with a Dice under 0.5: something else was measured."""
    blinks_invalid: float


def score(meter: Meter, examples: Sequence[Example]) -> Score:
    """Measure each picture on its own, and compare it with its mask."""
    overlaps, wrong, refused = [], [], []
    for example in examples:
        meter.forget()
        ellipse = meter.measure(example.image, 0).ellipse
        if example.blink:
            refused.append(ellipse is None)
        else:
            overlaps.append(dice(ellipse, example.pupil))
            wrong.append(ellipse is not None and overlaps[-1] < 0.5)
    found = [overlap >= 0.7 for overlap in overlaps]
    columns = (overlaps, found, wrong, refused)
    return Score(*(float(np.mean(column)) if column else math.nan for column in columns))


def mean_dice(model: bytes, examples: Sequence[Example]) -> float:
    """Return a model's mean Dice over the open eyes, with the default settings."""
    return score(build_meter(VisionSettings(), network=Network(model)), examples).dice
