"""Follows an ellipse's edge on the picture itself: where it lies, and how wide it is."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from appliance.vision.measurement import Ellipse
from appliance.vision.view import Image

_TURNS = np.linspace(0, 2 * np.pi, 90, endpoint=False)
_STEP_PX = 0.25


@dataclass(frozen=True)
class Rim:
    """Points on the edge, the median width of its middle half times two, and the levels by it."""

    points_px: Image
    width_px: float
    inside: float
    outside: float


def trace_rim(image: Image, ellipse: Ellipse, reach_px: float) -> Rim:
    """Look for the edge within `reach_px` either side of the ellipse. It may rise or fall."""
    center = np.array([ellipse.center_x_px, ellipse.center_y_px])
    spokes = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)]) @ ellipse.from_circle()[:, :2].T
    outward = spokes / np.linalg.norm(spokes, axis=1, keepdims=True)
    offsets_px = np.arange(-reach_px, reach_px, _STEP_PX) + _STEP_PX / 2
    grid = (center + spokes)[:, None] + offsets_px[:, None] * outward[:, None]
    x, y = grid[..., 0].astype(np.float32), grid[..., 1].astype(np.float32)
    levels = cv2.remap(
        image.astype(np.float32), x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
    )
    ends = max(1, len(offsets_px) // 6)
    inside, outside = levels[:, :ends].mean(axis=1), levels[:, -ends:].mean(axis=1)
    rise = np.where(outside == inside, 1e-6, outside - inside)
    risen = (levels - inside[:, None]) / rise[:, None]
    # Counting the samples below a level finds its crossing, whatever the noise does nearby.
    low_px, half_px, high_px = ((risen < s).sum(axis=1) * _STEP_PX for s in (0.25, 0.5, 0.75))
    return Rim(
        center + spokes + (half_px - reach_px)[:, None] * outward,
        2 * float(np.median(high_px - low_px)),
        float(np.median(inside)),
        float(np.median(outside)),
    )
