"""Arguments of the public functions, in the one form that the steps work on."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from appliance.core.errors import InputError
from appliance.vision.view import Image


def choice(name: str, given: object, *allowed: str) -> str:
    """Return `given` in lower case, if it is allowed. None reads as "none"."""
    if (word := str(given).lower()) not in allowed:
        raise InputError(f"{name} should be one of {', '.join(allowed)}; got {given!r}.")
    return word


def within(name: str, given: float | None, low: float, high: float) -> float:
    """Return `given`, if it is a number in range."""
    if given is None or not low <= given <= high:
        raise InputError(f"{name} should be a number from {low:g} to {high:g}; got {given!r}.")
    return given


def _plane(name: str, given: ArrayLike) -> NDArray[Any]:
    array = np.asarray(given)
    if array.ndim != 2 or not array.size or array.dtype.kind not in "buif":
        raise InputError(f"{name} should be a 2-D array of numbers; got shape {array.shape}.")
    return array


def as_grey(frame: ArrayLike, brightest: int = 0) -> Image:
    """Return a picture as uint8. A deep one is scaled by the fewest bits that hold `brightest`."""
    image = _plane("frame_gray", frame)
    if image.dtype == np.uint8:
        return np.ascontiguousarray(image)
    levels = np.clip(np.nan_to_num(image.astype(np.float32)), 0, None)
    top = max(float(levels.max()), brightest)
    full = 1 if top <= 1 and image.dtype.kind == "f" else max(255, 2 ** int(top).bit_length() - 1)
    return cv2.convertScaleAbs(levels, alpha=255 / full)


def as_mask(name: str, mask: ArrayLike, shape: tuple[int, ...] | None = None) -> Image:
    """Return a mask as uint8, with 1 wherever it is not zero."""
    array = _plane(name, mask)
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} should have the frame's shape {shape}; got {array.shape}.")
    return np.ascontiguousarray(array != 0).view(np.uint8)
