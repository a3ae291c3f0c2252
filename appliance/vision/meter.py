"""Picture in, measurement out: the region, the segmenter, and the rules for a valid size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, cast, runtime_checkable

from appliance.config.gaze import CameraView, GazeCalibration, Pair
from appliance.config.vision import Region, VisionSettings
from appliance.core.errors import InputError
from appliance.vision.compiler_memory import release_compiler
from appliance.vision.eraser import Circle, Eraser
from appliance.vision.gaze import gaze_deg
from appliance.vision.measurement import Detection, Finder, Measurement
from appliance.vision.motion import FaceMotion
from appliance.vision.pair import EyePair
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
    With a `second` finder, two eyes are measured.
    """

    def __init__(
        self,
        finder: Finder,
        settings: VisionSettings,
        region: Region | None = None,
        mm_per_px: float | None = None,
        erase: Sequence[Circle] = (),
        *,
        second: Finder | None = None,
        motion: FaceMotion | None = None,
    ) -> None:
        from appliance.vision.glint import GlintFollower  # only what measures loads the compiler

        release_compiler()
        self._finders = (finder, second) if second else (finder,)
        self.mm_per_px, self.motion = mm_per_px, motion
        self._pair = EyePair(settings.follow) if second else None
        self.glint = GlintFollower()
        self.calibration: GazeCalibration | None = None
        self._calibration: GazeCalibration | None = None  # the one that frames are measured with
        self._frame_px = (0, 0)
        self._fps: float | None = None
        self._wanted = self._setup = _Setup(settings, region, tuple(erase))
        self._eraser: Eraser | None = None
        self._works_on_masks = isinstance(finder, MaskFinder)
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

    @property
    def view(self) -> CameraView:
        """The camera mode, and the eye whose glint and gaze are measured."""
        eye = self.settings.eye
        if eye == "both":
            eye = "right" if self._pair and self._pair.lead else "left"
        return CameraView(frame_px=self._frame_px, fps=self._fps, mm_per_px=self.mm_per_px, eye=eye)

    def forget(self) -> None:
        """Start afresh, since the next picture is unrelated to the last."""
        for part in (*self._finders, self._pair, self.glint, self.motion):
            if part:
                part.forget()

    def check_size(self, width_px: int, height_px: int, fps: float | None = None) -> None:
        """Take the size of the frames to come, and raise InputError if a region is outside them."""
        _check_region(self.region, width_px, height_px)
        if self.motion:
            _check_region(self.motion.region, width_px, height_px, "motion region")
        self._frame_px, self._fps = (width_px, height_px), fps

    def calibrate(self, calibration: GazeCalibration | None) -> None:
        """Give the gaze by this calibration from the next frame on. Any thread may call it."""
        if calibration and (difference := calibration.view.differences(self.view)):
            raise InputError(
                f"The gaze calibration {difference}, so it gives no gaze. "
                "Run `pupilbox calibrate gaze` again, or remove camera.gaze from the rig file."
            )
        self.calibration = calibration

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
        self.diagnostics, time_s = {}, round(time_s, 6)  # as the files keep it
        adjusted = self._wanted is not self._setup and self._apply(self._wanted)
        if adjusted or image is None:
            if self.motion:
                self.motion.forget()
            return Measurement("settings changed" if adjusted else "damaged frame")
        self._frame_px = image.shape[1], image.shape[0]
        found = self._measure_pupils(image, time_s)
        found.glint_px, found.gaze_deg = self._measure_gaze(image, found, time_s)
        found.motion = self.motion.measure(image) if self.motion else None
        return found

    def _measure_pupils(self, image: Image, time_s: float) -> Measurement:
        region = x, y, width, height = self._setup.region or (0, 0, *self._frame_px)
        part, erased = image[y : y + height, x : x + width], None
        if part.shape != (height, width):
            return Measurement("region outside frame")
        if circles := self._setup.erase:
            if not self._eraser or (self._eraser.circles, self._eraser.region) != (circles, region):
                self._eraser = Eraser(circles, region)
            part, erased = self._eraser.apply(part), self._eraser.mask
        if self._pair is None:
            return self._measure_eye(self._finders[0], part, erased, (x, y), time_s)
        divide_px = self._pair.divide_px(x, width, time_s)
        left, right = (
            self._measure_eye(
                finder,
                part[:, side],
                None if erased is None else erased[:, side],
                (x + side.start, y),
                time_s,
            )
            for finder, side in zip(
                self._finders, (slice(0, divide_px), slice(divide_px, width)), strict=True
            )
        )
        return self._pair.join(left, right, time_s)

    def _measure_gaze(
        self, image: Image, found: Measurement, time_s: float
    ) -> tuple[Pair | None, Pair | None]:
        """Return the glint and the gaze."""
        if (calibration := self.calibration) is not self._calibration:
            self._calibration = calibration
            self.glint.keep(calibration.glint if calibration else None)
        pupil = found.gazing.ellipse
        if pupil is None:
            return None, None
        glint_px = self.glint.find(image, pupil, time_s)
        if calibration is None or calibration.view.frame_px != self._frame_px:
            return glint_px, None
        return glint_px, gaze_deg(calibration, (pupil.center_x_px, pupil.center_y_px), glint_px)

    def _measure_eye(
        self,
        finder: Finder,
        part: Image,
        erased: Image | None,
        origin_px: tuple[int, int],
        time_s: float,
    ) -> Measurement:
        if not self._works_on_masks:
            return self._judge(finder.find(part, time_s), origin_px)
        masks = cast(MaskFinder, finder)
        masks.place(origin_px, erased)
        seen = masks.find(part, time_s)
        self.diagnostics = self.diagnostics or masks.diagnostics
        return self._judge(seen, origin_px)

    def _judge(self, seen: Detection, origin_px: tuple[int, int]) -> Measurement:
        """Return the size of what a finder saw, or why there is none."""
        problem, ellipse, size_px, size_mm = self._problem(seen), None, None, None
        if not problem and seen.ellipse:
            # A tilted circle keeps its diameter along the major axis.
            correct = self._setup.settings.correct_foreshortening
            ellipse = seen.ellipse.moved(*origin_px)
            size_px = ellipse.major_px if correct else ellipse.mean_diameter_px
            size_mm = None if self.mm_per_px is None else size_px * self.mm_per_px
            if not self._plausible(size_px, size_mm):
                problem, ellipse, size_px, size_mm = "implausible size", None, None, None
        return Measurement(
            problem,
            ellipse,
            size_px,
            size_mm,
            seen.eye_prob,
            seen.blink_prob,
            seen.visible_fraction,
            seen.confidence,
            error_fraction=None if problem or seen.error is None else round(seen.error, 5),
            trouble=seen.trouble,
        )

    def _apply(self, new: _Setup) -> bool:
        """Start using a set-up, and say whether it came from `adjust`."""
        old, self._setup = self._setup, new
        self._eraser = new.eraser or self._eraser
        if new.region != old.region:  # the finders remember places within the region
            self.forget()
        for finder in self._finders:
            if new.settings is not old.settings and isinstance(finder, TunableFinder):
                finder.tune(new.settings)
        return new.adjustments != old.adjustments

    def _problem(self, seen: Detection) -> str:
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


def _check_region(
    region: Region | None, width_px: int, height_px: int, name: str = "region"
) -> None:
    if region:
        x, y, width, height = region
        if x + width > width_px or y + height > height_px:
            raise InputError(
                f"The {name} {x},{y},{width},{height} reaches outside the frame, which is "
                f"{width_px} x {height_px} pixels. Give X,Y,WIDTH,HEIGHT inside it."
            )
