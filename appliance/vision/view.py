"""The square of a frame that the network looks at."""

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
_SIDE_STEP_PX = INPUT_PX / 64


@dataclass(slots=True)
class View:
    """A square in image pixels. It may reach past the image, whose border then repeats."""

    center_x_px: float
    center_y_px: float
    side_px: float

    def __post_init__(self) -> None:
        # On this grid, the last digits of an ellipse cannot change which pixels are cut.
        self.center_x_px = round(self.center_x_px * 4) / 4
        self.center_y_px = round(self.center_y_px * 4) / 4
        self.side_px = round(self.side_px / _SIDE_STEP_PX) * _SIDE_STEP_PX

    def to_image(self, size_px: int) -> NDArray[np.float64]:
        """Return the affine map from a grid of `size_px` cells over this view to the image."""
        step = self.side_px / size_px
        first = (step - self.side_px) / 2
        return np.array([[step, 0, self.center_x_px + first], [0, step, self.center_y_px + first]])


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
