"""Evens out the light before the picture is thresholded."""

from __future__ import annotations

import cv2
import numpy as np
from numpy.typing import ArrayLike

from appliance.vision.threshold.checks import as_grey, choice, within
from appliance.vision.view import Image


def preprocess_brightness(
    frame_gray: ArrayLike,
    saturation_method: str | None = "none",
    brightness: float = 1.0,
    brightness_curve: float = 1.0,
    secondary_BrightGain: float = 1.0,  # noqa: N803 (the manual's name)
    brightness_concave_power: float = 2.0,
    primary_direction: str | None = None,
    secondary_direction: str | None = None,
    saturation_ununiform: float = 1.0,
) -> Image:
    """Return a uint8 copy of the frame with its HSV value scaled.

    Args:
        frame_gray: A grey picture, or a uint8 BGR one.
        saturation_method: "none", "uniform" or "gradual".
        brightness: The gain: everywhere if uniform, at the `primary_direction` side if gradual.
        brightness_curve: The power with which the gain rises from 1 towards that side.
        secondary_BrightGain: The gain at both ends of `secondary_direction`.
        brightness_concave_power: The power with which that gain rises from 1 at the middle.
        primary_direction: "left", "right", "up", "down" or None.
        secondary_direction: "horizontal", "vertical" or None.
        saturation_ununiform: Scales the saturation of a BGR picture. A grey one has none.
    """
    method = choice("saturation_method", saturation_method, "none", "uniform", "gradual")
    frame = np.asarray(frame_gray)
    colour = frame.shape[2:] == (3,) and frame.dtype == np.uint8
    frame = frame if colour else as_grey(frame)
    if method == "none":
        return frame.copy()
    gain: Image | float = within("brightness", brightness, 0, 255)
    if method == "gradual":
        shape = frame.shape[:2]
        gain = _slope(shape, primary_direction, brightness, brightness_curve) * _bowl(
            shape, secondary_direction, secondary_BrightGain, brightness_concave_power
        )
    if not colour:
        return _scaled(frame, gain)
    hue, saturation, value = cv2.split(cv2.cvtColor(frame, cv2.COLOR_BGR2HSV_FULL))
    saturation = _scaled(saturation, within("saturation_ununiform", saturation_ununiform, 0, 255))
    return cv2.cvtColor(cv2.merge([hue, saturation, _scaled(value, gain)]), cv2.COLOR_HSV2BGR_FULL)


def _scaled(plane: Image, gain: Image | float) -> Image:
    return cv2.convertScaleAbs(plane.astype(np.float32) * gain)


def _ramp(shape: tuple[int, ...], across: bool) -> Image:
    """Return 0 to 1 from left to right, or from top to bottom."""
    ramp = np.linspace(0, 1, shape[across], dtype=np.float32)
    return ramp[None, :] if across else ramp[:, None]


def _slope(shape: tuple[int, ...], towards: str | None, gain: float, power: float) -> Image | float:
    side = choice("primary_direction", towards, "none", "left", "right", "up", "down")
    if side == "none":
        return 1.0
    ramp = _ramp(shape, side in ("left", "right"))
    ramp = 1 - ramp if side in ("left", "up") else ramp
    return 1 + (gain - 1) * ramp ** within("brightness_curve", power, 0, 100)


def _bowl(shape: tuple[int, ...], along: str | None, gain: float, power: float) -> Image | float:
    axis = choice("secondary_direction", along, "none", "horizontal", "vertical")
    if axis == "none":
        return 1.0
    outward: Image = np.abs(2 * _ramp(shape, axis == "horizontal") - 1)
    rise = outward ** within("brightness_concave_power", power, 0, 100)
    return 1 + (within("secondary_BrightGain", gain, 0, 255) - 1) * rise
