"""The threshold pipeline as a Finder, which also judges whether its fit is a pupil."""

from __future__ import annotations

import math
from typing import Any

import cv2
import numpy as np

from appliance.config.vision import ThresholdSettings, VisionSettings
from appliance.vision.measurement import Detection, Ellipse
from appliance.vision.threshold.brightness import preprocess_brightness
from appliance.vision.threshold.checks import as_grey
from appliance.vision.threshold.ellipses import filled
from appliance.vision.threshold.pipeline import detect_pupil
from appliance.vision.threshold.spots import Spot, dark_spots, examine
from appliance.vision.view import Image

_REGION_DIAMETERS = 1.5
_MEMORY_S = 2.0
_LARGEST_JUMP = 1.5
_CLARITY = (1.0, 2.2)  # no confidence, and full
_MISFIT = (0.005, 0.015)  # full confidence, and none


class ThresholdFinder:
    """Finds the pupil by thresholds, with no network.

    `diagnostics` are the last frame's. Its masks have their corner at `corner_px` in that frame.
    """

    def __init__(self, settings: ThresholdSettings) -> None:
        self._settings = settings
        self._origin_px = (0, 0)
        self._erased: Image | None = None
        self.diagnostics: dict[str, Any] = {}
        self.forget()

    def tune(self, settings: VisionSettings) -> None:
        self._settings = settings.threshold

    def forget(self) -> None:
        self._brightest = 0
        self._last: Spot | None = None
        self._last_s = -math.inf

    def place(self, origin_px: tuple[int, int], erased: Image | None) -> None:
        self._origin_px, self._erased = origin_px, erased

    def find(self, image: Image, time_s: float) -> Detection:
        grey = self._prepare(image)
        if time_s - self._last_s > _MEMORY_S:
            self._last = None
        ellipse = self._detect(grey, self._likeliest(dark_spots(grey)))
        if ellipse is None:
            return Detection(confidence=0.0)
        found = examine(grey, ellipse)
        confidence = self._confidence(found)
        if confidence > 0.8:
            self._last, self._last_s = found, time_s
        return Detection(ellipse, confidence=confidence)

    def _prepare(self, image: Image) -> Image:
        settings = self._settings
        if image.dtype != np.uint8:  # keep one scale, or a threshold would move with the picture
            self._brightest = max(self._brightest, int(image.max()))
        grey = preprocess_brightness(
            as_grey(image, self._brightest),
            settings.saturation_method,
            settings.brightness,
            settings.brightness_curve,
            settings.secondary_bright_gain,
            settings.brightness_concave_power,
            settings.primary_direction,
            settings.secondary_direction,
        )
        if settings.blur_px:
            grey = cv2.GaussianBlur(grey, (0, 0), settings.blur_px)
        return 255 - grey if settings.bright_pupil else grey

    def _likeliest(self, spots: list[Spot]) -> Spot | None:
        if not spots:
            return None
        best = max(spots, key=self._merit)
        # An iris is a dark disc too, but it has a darker one inside.
        inner = [s for s in spots if _within(s.ellipse, best.ellipse) and s.clarity > _CLARITY[1]]
        return max(inner, key=self._merit, default=best)

    def _merit(self, spot: Spot) -> float:
        ellipse = spot.ellipse
        shape = ellipse.minor_px / ellipse.major_px * math.sqrt(ellipse.minor_px)
        near = self._last is not None and ellipse.like(self._last.ellipse)
        return spot.clarity * shape * (1 + near) / math.sqrt(spot.inside + 20)

    def _detect(self, grey: Image, spot: Spot | None) -> Ellipse | None:
        """Run the pipeline, with `spot` standing in for the settings that are not given."""
        settings, erased = self._settings, self._erased
        left = top = 0
        if settings.find_region and spot:
            zone = spot.ellipse.scaled(_REGION_DIAMETERS)
            x, y, reach = zone.center_x_px, zone.center_y_px, 0.6 * zone.major_px + 2
            left, top = max(0, int(x - reach)), max(0, int(y - reach))
            window = np.s_[top : int(y + reach) + 1, left : int(x + reach) + 1]
            grey = grey[window]
            outside = 1 - filled([zone.moved(-left, -top)], grey.shape)
            erased = outside if erased is None else outside | erased[window]
        inside, around = (spot.inside, spot.outside) if spot else (0.0, 0.0)
        size_px = spot.ellipse.major_px if spot else 17
        level, offset = settings.binary_threshold, settings.c_value
        corner_x, corner_y = self._origin_px[0] + left, self._origin_px[1] + top
        ok, (x, y), width, height, angle_deg, self.diagnostics = detect_pupil(
            grey,
            erased,
            [
                ((x - corner_x, y - corner_y), (w, h), a)
                for x, y, w, h, a in settings.reflect_ellipse
            ],
            settings.mnd,
            settings.reflect_brightness,
            settings.clustering_method,
            settings.binary_method,
            (inside + around) / 2 if level is None else level,
            max(1.0, (around - inside) / 20) if offset is None else offset,
            settings.block_size or min(2001, int(size_px) | 3),
        )
        self.diagnostics["corner_px"] = (corner_x, corner_y)
        return Ellipse(x + left, y + top, width, height, angle_deg) if ok else None

    def _confidence(self, found: Spot) -> float:
        """Rate a spot by how even and elliptical it is, by its rim, and by its steady size."""
        if "touches border" in self.diagnostics["warnings"]:
            return 0.0
        # No shape fills its principal ellipse but an ellipse, so a lid's straight edge shows here.
        misfit = 1 - self.diagnostics["cluster_area_px2"] / found.ellipse.area_px2
        misfit -= 0.5 / found.ellipse.area_px2**0.75  # what whole pixels cost a small one
        confidence = np.interp(found.clarity, _CLARITY, (0, 1)) * np.interp(misfit, _MISFIT, (1, 0))
        if (last := self._last) and found.clarity < last.clarity:
            ratio = found.ellipse.mean_diameter_px / last.ellipse.mean_diameter_px
            confidence *= 1 if 1 / _LARGEST_JUMP < ratio < _LARGEST_JUMP else 0.3
        return float(confidence)


def _within(inner: Ellipse, outer: Ellipse) -> bool:
    ratio = inner.mean_diameter_px / outer.mean_diameter_px
    return 0.15 < ratio < 0.75 and inner.distance_px(outer) < (outer.major_px - inner.minor_px) / 2
