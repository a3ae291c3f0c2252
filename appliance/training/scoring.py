"""Scores a model through the whole measurement."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from appliance.config.vision import VisionSettings
from appliance.training.examples import Example
from appliance.vision.loading import build_meter
from appliance.vision.measurement import Ellipse
from appliance.vision.network import Network
from appliance.vision.view import Image


def dice(ellipse: Ellipse | None, mask: Image) -> float:
    """Return the overlap of an ellipse with a mask that is not empty. No ellipse scores 0."""
    if ellipse is None:
        return 0.0
    to_image = ellipse.from_circle()
    points = np.dstack(tuple(np.indices(mask.shape)[::-1])) - to_image[:, 2]
    inside = ((points @ np.linalg.inv(to_image[:, :2]).T) ** 2).sum(axis=-1) <= 1
    return float(2 * (inside & (mask > 127)).sum() / (inside.sum() + (mask > 127).sum()))


def mean_dice(model: bytes, examples: Sequence[Example]) -> float:
    """Return the mean over the open eyes, each measured on its own."""
    meter, scores = build_meter(VisionSettings(), network=Network(model)), []
    for example in examples:
        if not example.blink:
            meter.forget()
            scores.append(dice(meter.measure(example.image, 0).ellipse, example.pupil))
    return float(np.mean(scores))
