"""Measures a pupil in one view: the network finds it, and its edge in the picture refines it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from appliance.config.vision import VisionSettings
from appliance.vision.blob import Blob, find_blobs
from appliance.vision.conic import HIDDEN
from appliance.vision.edge import refine
from appliance.vision.measurement import Detection, Ellipse
from appliance.vision.network import Maps, Network
from appliance.vision.patch import cut
from appliance.vision.tone import tone_curve
from appliance.vision.view import Image, View

_VIEW_DIAMETERS = 3.5
_SMALLEST_VIEW_PX = 70
_SQUINT = 0.4  # this share of the rim may be behind a lid, at no cost in confidence
_MAP_SLACK = 1.04
_WEAK_SUPPORT = 0.45
_BLURRED_SIZES_PX = (16, 40)
_DARK_BLUR_SHARE, _BRIGHT_BLUR_SHARE = 0.07, 0.11  # chosen on the validation pictures

Segmented = tuple[Maps, list[Blob]]


def view_of(ellipse: Ellipse, image: Image) -> View:
    """Return the view that shows a pupil at the size the network knows best."""
    side_px = min(_VIEW_DIAMETERS * ellipse.major_px, 1.2 * max(image.shape))
    return View(ellipse.center_x_px, ellipse.center_y_px, max(side_px, _SMALLEST_VIEW_PX))


def is_well_framed(view: View, wanted: View) -> bool:
    """Say whether `view` is near enough to `wanted` to measure in."""
    off_px = math.hypot(
        view.center_x_px - wanted.center_x_px, view.center_y_px - wanted.center_y_px
    )
    return off_px < 0.14 * view.side_px and 0.75 < view.side_px / wanted.side_px < 1.33


@dataclass(frozen=True)
class Segmenter:
    """The network with the profile's controls. `tone` maps a uint8 patch's grey levels."""

    network: Network
    tone: Image | None = None
    map_threshold: float = 0.5
    morphology_px: int = 0
    polarity: str = "any"

    @classmethod
    def of(cls, network: Network, settings: VisionSettings) -> Segmenter:
        tone = tone_curve(settings)
        return cls(network, tone, settings.map_threshold, settings.morphology_px, settings.polarity)

    def segment(self, image: Image, view: View, most: int = 1) -> Segmented:
        """Run the network alone."""
        patch = cut(image, view)
        if patch.dtype != np.uint8:
            patch = cv2.normalize(patch, np.empty(0), 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
        maps = self.network.run(patch if self.tone is None else cv2.LUT(patch, self.tone))
        return maps, find_blobs(maps, view, self.map_threshold, self.morphology_px, most)

    def measure(
        self, image: Image, view: View, tries: int = 2, seen: Segmented | None = None
    ) -> Detection:
        """Measure the pupil in `view`, moving the view onto it first if it is badly framed.

        `seen` is what `segment` gave for `view`, if it has been run already.
        """
        for left in reversed(range(tries)):
            (maps, blobs), seen = seen or self.segment(image, view), None
            if not blobs:
                return Detection(None, maps.eye_prob, maps.blink_prob, 0.0, 0.0)
            wanted = view_of(blobs[0].ellipse, image)
            if not left or is_well_framed(view, wanted):
                break
            view = wanted
        blob = blobs[0]
        fit = refine(image, blob.ellipse, maps.opening, view)
        if 0 < fit.support < _WEAK_SUPPORT and fit.ellipse.minor_px > _BLURRED_SIZES_PX[1]:
            # A poor guess holds the fit back from a faint edge, so start again from nearer.
            fit = refine(image, fit.ellipse, maps.opening, view)
        ellipse = corrected_for_blur(fit.ellipse, fit.contrast)
        visible = min(1.0, blob.uncovered) * _share_inside(ellipse, image)
        if fit.hidden > HIDDEN:  # the network tends to end a pupil near the lid
            visible = min(
                visible, _MAP_SLACK * blob.uncovered * blob.ellipse.area_px2 / ellipse.area_px2
            )
        # A pupil in full view, with an edge nearly all round, is no blink whatever the lids do.
        plain = ramp(visible, 0.8, 0.9) * ramp(fit.support, 0.4, 0.7)
        blink_prob = chance_of_blink(maps, plain)
        support = fit.support / (1 - min(fit.hidden, _SQUINT))
        confidence = confidence_from(maps.eye_prob * (1 - blink_prob), blob.certainty, support)
        return Detection(
            ellipse, maps.eye_prob, blink_prob, visible, confidence, fit.contrast, fit.level
        )


def chance_of_blink(maps: Maps, plain: float) -> float:
    """Return the network's chance of a blink, lessened by how plainly the rim is seen (0 to 1)."""
    return maps.blink_prob * (1 - 0.85 * plain)


def confidence_from(open_eye_prob: float, certainty: float, support: float) -> float:
    """Return one confidence from the network's, and the share of the rim that has an edge."""
    return open_eye_prob * certainty * min(1.0, 0.55 + 0.75 * support)


def ramp(value: float, low: float, high: float) -> float:
    """Return 0 up to `low`, rising to 1 at `high`."""
    return min(1.0, max(0.0, (value - low) / (high - low)))


def corrected_for_blur(fit: Ellipse, contrast: float) -> Ellipse:
    """Return the fit, shrunk a little if the pupil is small.

    Blur is a large part of a small pupil, and its steepest edge lies outside where people draw it.
    A bright one, whose `contrast` is negative, also bleeds into its iris.
    The network's own size has no such bias, but it wavers, and lids and glints move it.
    """
    share = 1 - ramp(fit.mean_diameter_px, *_BLURRED_SIZES_PX)
    share *= _BRIGHT_BLUR_SHARE if contrast < 0 else _DARK_BLUR_SHARE
    return fit.scaled(1 - share) if share else fit


def _share_inside(ellipse: Ellipse, image: Image) -> float:
    """Return the share of an ellipse's area that the picture's borders leave."""
    (height, width), x_px, y_px = image.shape, ellipse.center_x_px, ellipse.center_y_px
    if min(x_px, y_px, width - 1 - x_px, height - 1 - y_px) > ellipse.major_px / 2:
        return 1.0
    share = 1.0
    for (along, across, center_px), size_px in zip(
        ellipse.from_circle().tolist(), image.shape[::-1], strict=True
    ):
        for room_px in (center_px + 0.5, size_px - 0.5 - center_px):
            room = max(-1.0, min(1.0, room_px / math.hypot(along, across)))
            share *= 1 - (math.acos(room) - room * math.sqrt(1 - room * room)) / math.pi
    return share
