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
_COARSE_PX = 300


@dataclass(frozen=True)
class View:
    """A square in image pixels. It may reach past the image, whose border then repeats."""

    center_x_px: float
    center_y_px: float
    side_px: float

    def __post_init__(self) -> None:
        # On this grid resampling is exact in float32, so every processor cuts the same pixels.
        for name, grid in (
            ("center_x_px", 0.25),
            ("center_y_px", 0.25),
            ("side_px", INPUT_PX / 64),
        ):
            object.__setattr__(self, name, round(getattr(self, name) / grid) * grid)

    def to_image(self, size_px: int) -> NDArray[np.float64]:
        """Return the affine map from a grid of `size_px` cells over this view to the image."""
        step = self.side_px / size_px
        first = (step - self.side_px) / 2
        return np.array([[step, 0, self.center_x_px + first], [0, step, self.center_y_px + first]])

    def cut(self, image: Image) -> Image:
        """Return this view of `image` at the network's input size."""
        # Sampling at twice the size and averaging is far quicker than an area resize of the crop.
        size_px = INPUT_PX * (2 if self.side_px > 1.3 * INPUT_PX else 1)
        to_image, (height, width) = self.to_image(size_px), image.shape
        if self.side_px > _COARSE_PX:  # the nearest pixels will do; the nudge breaks ties
            to_image[:, 2] += 1 / 512
            return shrink(resample(image, to_image, size_px, cv2.INTER_NEAREST), INPUT_PX)
        left, right = _span(self.center_x_px, self.side_px, width)
        top, bottom = _span(self.center_y_px, self.side_px, height)
        to_image[0, 2] -= left
        to_image[1, 2] -= top
        # In floats, because OpenCV rounds integers differently on Arm.
        part = image[top:bottom, left:right].astype(np.float32)
        patch = resample(part, to_image, size_px)
        patch = patch if size_px == INPUT_PX else shrink(patch, INPUT_PX)
        return np.asarray(np.rint(patch), image.dtype)


def _span(center_px: float, side_px: float, size_px: int) -> tuple[int, int]:
    first = min(max(0, int(center_px - side_px / 2) - 1), size_px - 1)
    return first, max(first + 1, int(center_px + side_px / 2) + 3)


def resample(
    image: Image, to_image: NDArray[np.float64], size_px: int, how: int = cv2.INTER_LINEAR
) -> Image:
    """Return the square of `size_px` whose pixels lie at `to_image` in `image`."""
    flags = how | cv2.WARP_INVERSE_MAP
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
