"""The square of a frame that the network looks at, and the input made from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Image = NDArray[Any]
"""A grey picture, uint8 or uint16, as rows by columns."""

INPUT_PX = 80
MAP_PX = 40


@dataclass(frozen=True)
class View:
    """A square in image pixels. It may reach past the image, whose border then repeats."""

    center_x_px: float
    center_y_px: float
    side_px: float

    def to_image(self, size_px: int) -> NDArray[np.float64]:
        """Return the affine map from a grid of `size_px` cells over this view to the image."""
        step = self.side_px / size_px
        first = (step - self.side_px) / 2
        return np.array([[step, 0, self.center_x_px + first], [0, step, self.center_y_px + first]])

    def cut(self, image: Image) -> Image:
        """Return this view of `image` at the network's input size."""
        # Sampling at twice the size and averaging is far quicker than an area resize of the crop.
        size_px = INPUT_PX * (2 if self.side_px > 1.3 * INPUT_PX else 1)
        patch = resample(image, self.to_image(size_px), size_px)
        return patch if size_px == INPUT_PX else shrink(patch, INPUT_PX)


def resample(image: Image, to_image: NDArray[np.float64], size_px: int) -> Image:
    """Return the square of `size_px` whose pixels lie at `to_image` in `image`."""
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(
        image, to_image, (size_px, size_px), flags=flags, borderMode=cv2.BORDER_REPLICATE
    )


def shrink(patch: Image, size_px: int) -> Image:
    """Return a square patch averaged down to `size_px`."""
    return cv2.resize(patch, (size_px, size_px), interpolation=cv2.INTER_AREA)


def features(patch: Image) -> Image:
    """Return the network's two uint8 channels: the patch stretched, and equalised.

    Equalising is what shows a black pupil in a nearly black iris beside saturated fur.
    """
    low, high = cv2.minMaxLoc(patch)[:2]
    gain = 255 / max(high - low, 8)
    stretched = cv2.convertScaleAbs(patch, alpha=gain, beta=-low * gain)
    return cv2.merge([stretched, cv2.equalizeHist(stretched)])
