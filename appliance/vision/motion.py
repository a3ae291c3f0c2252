"""Face motion: how much a region of the picture has changed since the frame before."""

from __future__ import annotations

import cv2

from appliance.config.vision import Region
from appliance.vision.view import Image


class FaceMotion:
    """Gives the mean squared change in grey level, as FaceIt does, or Facemap's absolute one."""

    def __init__(self, region: Region, energy: str = "squared") -> None:
        self.region, self.energy = region, energy
        self._norm = cv2.NORM_L2SQR if energy == "squared" else cv2.NORM_L1
        self._before: Image | None = None

    def forget(self) -> None:
        """The next picture does not follow the last."""
        self._before = None

    def measure(self, image: Image) -> float | None:
        """Return the motion energy, or None if there is no frame before this to compare with."""
        x, y, width, height = self.region
        part = image[y : y + height, x : x + width].copy()
        before, self._before = self._before, part if part.shape == (height, width) else None
        if before is None or (before.shape, before.dtype) != (part.shape, part.dtype):
            return None
        return round(cv2.norm(part, before, self._norm) / part.size, 4)
