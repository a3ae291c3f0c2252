"""Real eyes with pupils narrower or wider than any that were labelled."""

from __future__ import annotations

from dataclasses import replace

import cv2
import numpy as np

from appliance.training.examples import Example
from appliance.training.synthetic import log_uniform
from appliance.vision.view import Image

_SMALLEST_PX = 4.5


def resize_pupil(example: Example, rng: np.random.Generator) -> Example:
    """Return an open eye with its pupil constricted or dilated, by warping the iris round it."""
    if rng.random() < 0.55:
        factor = max(log_uniform(rng, 0.2, 0.6), min(1, _SMALLEST_PX / example.diameter_px))
        reach = 2.0
    else:
        # Only a rodent's pupil can fill its eye. A person's that did would look like a dark iris.
        factor = rng.uniform(1.3, 2.3) if example.group.startswith("mouse") else 1.25
        reach = factor * rng.uniform(1.15, 1.6)
    y, x = np.indices(example.image.shape, np.float32)
    center_x, center_y = example.center_px
    x, y = x - center_x, y - center_y
    radius = np.hypot(x, y) / (example.diameter_px / 2) + 1e-6
    # The rim keeps its own width, so that a tiny pupil is as blurred as a real one.
    rim = min(0.6 * min(1, factor), 4 / example.diameter_px)
    new, old = [0, factor - rim, factor + rim, reach + rim], [0, 1 - rim, 1 + rim, reach + rim]
    pull = (np.interp(radius, [*new, 1e3], [*old, 1e3]) / radius).astype(np.float32)

    def warp(layer: Image) -> Image:
        maps = x * pull + center_x, y * pull + center_y
        return cv2.remap(layer, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    return replace(
        example,
        image=warp(example.image),
        pupil=warp(example.pupil),
        opening=None if example.opening is None else warp(example.opening),
        diameter_px=example.diameter_px * factor,
    )
