"""Picture controls: brightness, contrast, gamma and inversion."""

from __future__ import annotations

import numpy as np

from appliance.config.vision import VisionSettings
from appliance.vision.view import Image


def tone_curve(settings: VisionSettings) -> Image | None:
    """Return what each of 256 grey levels becomes, or None if the controls change nothing."""
    levels = np.linspace(0, 1, 256)
    levels = np.clip((levels - 0.5) * settings.contrast + 0.5 + settings.brightness, 0, 1)
    levels = levels ** (1 / settings.gamma)
    curve: Image = np.round(255 * (1 - levels if settings.invert else levels)).astype(np.uint8)
    return None if np.array_equal(curve, np.arange(256)) else curve
