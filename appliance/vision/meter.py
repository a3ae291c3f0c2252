"""Picture in, measurement out: the region, the segmenter, and the rules for a valid size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

from appliance.config.vision import Region, VisionSettings
from appliance.core.errors import InputError
from appliance.vision.eraser import Circle, Eraser
from appliance.vision.measurement import Finder, Measurement, Sighting
from appliance.vision.view import Image

_FLATTEST = 0.35  # a circle seen from 70 degrees


@runtime_checkable
class MaskFinder(Finder, Protocol):
    """A finder that works on masks, so it can leave erased pixels out and show its steps."""

    diagnostics: dict[str, Any]

    def place(self, origin_px: tuple[int, int], erased: Image | None) -> None:
        """Take where in the frame the next picture begins, and a mask of its erased pixels."""


@runtime_checkable
class TunableFinder(Finder, Protocol):
    """A finder whose controls can change between frames, without losing the eye."""

    def tune(self, settings: VisionSettings) -> None: ...


@dataclass(frozen=True)
class _Setup:
    """What can change while frames are measured. It is swapped whole, so no frame sees half."""

    settings: VisionSettings
    region: Region | None
    erase: tuple[Circle, ...]
    eraser: Eraser | None = None
    adjustments: int = 0


class Meter:
    """Measures the frames of one camera or video in turn.

    `region` and `erase` may be given new values, and `adjust` called, at any time from any thread.
    """

    def __init__(
        self,
        finder: Finder,
        settings: VisionSettings,
        region: Region | None = None,
        mm_per_px: float | None = None,
        erase: Sequence[Circle] = (),
    ) -> None:
        self._finder, self.mm_per_px = finder, mm_per_px
        self._wanted = self._setup = _Setup(settings, region, tuple(erase))
        self._eraser: Eraser | None = None
        self._mask_finder = finder if isinstance(finder, MaskFinder) else None
        self.diagnostics: dict[str, Any] = {}
        """The threshold segmenter's steps on the last frame. The network has none."""

    @property
    def settings(self) -> VisionSettings:
        return self._wanted.settings

    @property
    def region(self) -> Region | None:
        return self._wanted.region

    @region.setter
    def region(self, region: Region | None) -> None:
        self._wanted = replace(self._wanted, region=region)

    @property
    def erase(self) -> tuple[Circle, ...]:
        return self._wanted.erase

    @erase.setter
    def erase(self, circles: Sequence[Circle]) -> None:
        self._wanted = replace(self._wanted, erase=tuple(circles))

    @property
    def unit(self) -> str:
        """The unit of `Measurement.pupil`."""
        return "px" if self.mm_per_px is None else "mm"

    def forget(self) -> None:
        """The next picture is unrelated to the last."""
        self._finder.forget()

    def check_size(self, width_px: int, height_px: int) -> None:
        """Raise InputError unless the region lies inside frames of this size."""
        _check_region(self.region, width_px, height_px)

    def adjust(
        self,
        settings: VisionSettings,
        region: Region | None,
        erase: Sequence[Circle],
        frame_px: tuple[int, int],
    ) -> None:
        """Change the controls, the region and the circles for frames of this width and height.

        The slow part is done here, on the caller's thread. The next frame is invalid, so that a
        detector sees a gap and not a step in size.
        """
        _check_region(region, *frame_px)
        old, circles = self._wanted, tuple(erase)
        if (settings, region, circles) != (old.settings, old.region, old.erase):
            eraser = Eraser(circles, region or (0, 0, *frame_px)) if circles else None
            self._wanted = _Setup(settings, region, circles, eraser, old.adjustments + 1)

    def measure(self, image: Image | None, time_s: float) -> Measurement:
        """Measure the next frame; None stands for a damaged one."""
        self.diagnostics = {}
        if self._wanted is not self._setup and self._take_up(self._wanted):
            return Measurement("settings changed")
        if image is None:
            return Measurement("damaged frame")
        x, y, width, height = self._setup.region or (0, 0, image.shape[1], image.shape[0])
        part = image[y : y + height, x : x + width]
        if part.shape != (height, width):
            return Measurement("region outside frame")
        seen = self._find(part, (x, y, width, height), time_s)
        known = Measurement(
            self._problem(seen),
            eye_prob=seen.eye_prob,
            blink_prob=seen.blink_prob,
            visible_fraction=seen.visible_fraction,
            confidence=seen.confidence,
        )
        if known.problem or seen.ellipse is None:
            return known
        # A tilted circle keeps its diameter along the major axis.
        correct = self._setup.settings.correct_foreshortening
        size_px = seen.ellipse.major_px if correct else seen.ellipse.mean_diameter_px
        size_mm = None if self.mm_per_px is None else size_px * self.mm_per_px
        if not self._plausible(size_px, size_mm):
            return replace(known, problem="implausible size")
        ellipse = seen.ellipse.moved(x, y)
        return replace(known, ellipse=ellipse, diameter_px=size_px, diameter_mm=size_mm)

    def _take_up(self, new: _Setup) -> bool:
        """Start using a set-up, and say whether it came from `adjust`."""
        old, self._setup = self._setup, new
        self._eraser = new.eraser or self._eraser
        if new.region != old.region:  # the finder remembers places within the region
            self._finder.forget()
        if new.settings is not old.settings and isinstance(self._finder, TunableFinder):
            self._finder.tune(new.settings)
        return new.adjustments != old.adjustments

    def _find(self, part: Image, region: Region, time_s: float) -> Sighting:
        erased = None
        if circles := self._setup.erase:
            if not self._eraser or (self._eraser.circles, self._eraser.region) != (circles, region):
                self._eraser = Eraser(circles, region)
            part, erased = self._eraser.apply(part), self._eraser.mask
        if self._mask_finder is None:
            return self._finder.find(part, time_s)
        self._mask_finder.place(region[:2], erased)
        seen = self._mask_finder.find(part, time_s)
        self.diagnostics = self._mask_finder.diagnostics
        return seen

    def _problem(self, seen: Sighting) -> str:
        settings = self._setup.settings
        if seen.eye_prob is not None and seen.eye_prob < settings.min_eye_prob:
            return "no eye"
        if seen.blink_prob is not None and seen.blink_prob > settings.max_blink_prob:
            return "blink"
        if seen.ellipse is None:
            return "no pupil"
        visible = seen.visible_fraction
        if visible is not None and visible < settings.min_visible_fraction:
            return "pupil covered"
        if seen.confidence is not None and seen.confidence < settings.min_confidence:
            return "low confidence"
        return (
            "implausible shape" if seen.ellipse.minor_px < _FLATTEST * seen.ellipse.major_px else ""
        )

    def _plausible(self, size_px: float, size_mm: float | None) -> bool:
        settings = self._setup.settings
        in_px = settings.min_diameter_px <= size_px <= (settings.max_diameter_px or math.inf)
        return in_px and (
            size_mm is None or settings.min_diameter_mm <= size_mm <= settings.max_diameter_mm
        )


def _check_region(region: Region | None, width_px: int, height_px: int) -> None:
    if region:
        x, y, width, height = region
        if x + width > width_px or y + height > height_px:
            raise InputError(
                f"The region {x},{y},{width},{height} reaches outside the frame, which is "
                f"{width_px} x {height_px} pixels. Give X,Y,WIDTH,HEIGHT inside it."
            )
