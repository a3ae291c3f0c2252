"""Paints distractors out of a picture, leaving no edge that could pass for a pupil's."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from appliance.vision.view import Image

Circle = tuple[float, float, float]
"""x, y and radius, in pixels of the whole frame."""

_RIM_POINTS = 64
_GRID = 16


class _Patch:
    """One joined area, filled by blending the pixels around it. The weights are worked out once."""

    def __init__(self, area: Image) -> None:
        x, y, width, height = cv2.boundingRect(area)
        self._box = np.s_[y : y + height, x : x + width]
        self._inside = area[self._box] > 0
        rows, columns = np.nonzero(cv2.dilate(area, np.ones((3, 3), np.uint8)) - area)
        some = np.linspace(0, len(rows) - 1, min(len(rows), _RIM_POINTS)).astype(int)
        self._rim = rows[some], columns[some]
        cells = (np.arange(_GRID) + 0.5) / _GRID
        down = (y - 0.5 + height * cells)[:, None, None] - self._rim[0]
        across = (x - 0.5 + width * cells)[None, :, None] - self._rim[1]
        weights = 1 / (down**2 + across**2 + 1)
        self._weights = (weights / weights.sum(-1, keepdims=True)).astype(np.float32)

    def paint(self, image: Image) -> None:
        blend = self._weights @ image[self._rim].astype(np.float32)
        fill = cv2.resize(blend, self._inside.shape[::-1])
        np.copyto(image[self._box], np.rint(fill), casting="unsafe", where=self._inside)


class Eraser:
    """Erases circles from one region of the frame. `mask` is 1 on them."""

    def __init__(self, circles: Sequence[Circle], region: tuple[int, int, int, int]) -> None:
        self.circles, self.region = tuple(circles), region
        left, top, width, height = region
        across, down = np.arange(left, left + width), np.arange(top, top + height)[:, None]
        self.mask: Image = np.zeros((height, width), np.uint8)
        for x, y, radius in circles:
            self.mask[(across - x) ** 2 + (down - y) ** 2 <= radius**2] = 1
        count, labels = cv2.connectedComponents(self.mask)
        self._patches = [_Patch((labels == n).view(np.uint8)) for n in range(1, count)]

    def apply(self, part: Image) -> Image:
        """Return a copy of the region's pixels without the distractors."""
        painted = part.copy()
        for patch in self._patches:
            patch.paint(painted)
        return painted
