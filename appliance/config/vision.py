"""The profile's `vision` section, and the region of interest."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from appliance.config.section import FilePath, Section, problem

_Pixels = Annotated[float, Field(ge=0, le=8192)]
_Angle = Annotated[float, Field(ge=-360, le=360)]


class ThresholdSettings(Section):
    """The threshold segmenter. Grey levels run from 0 to 255, whatever the camera's depth."""

    find_region: bool = True
    """Work on a small region around the likeliest pupil; false takes all of the frame or `roi`."""
    bright_pupil: bool = False
    """The pupil is brighter than the iris, so the picture is inverted before the threshold."""
    blur_px: float = Field(1, ge=0, le=20)
    """Smooths the picture by a Gaussian of this deviation; 0 leaves it alone."""
    saturation_method: Literal["none", "uniform", "gradual"] = "none"
    """How brightness is corrected: not at all, alike everywhere, or along gradients."""
    brightness: float = Field(1, gt=0, le=20)
    """The gain: everywhere if uniform, at the `primary_direction` side if gradual."""
    primary_direction: Literal["left", "right", "up", "down"] | None = None
    """Gradual: the side to brighten."""
    brightness_curve: float = Field(1, gt=0, le=10)
    """Gradual: the power with which the gain rises towards that side."""
    secondary_direction: Literal["horizontal", "vertical"] | None = None
    """Gradual: the axis whose two ends are brightened."""
    secondary_bright_gain: float = Field(1, gt=0, le=20)
    """Gradual: the gain at those ends."""
    brightness_concave_power: float = Field(2, gt=0, le=10)
    """Gradual: the power with which that gain rises from the middle."""
    binary_method: Literal["constant", "adaptive"] = "constant"
    """One threshold for the region, or one for each pixel from its neighbourhood."""
    binary_threshold: float | None = Field(None, ge=0, le=255)
    """Constant: darker pixels are pupil. Unset, midway between pupil and iris in each frame."""
    c_value: float | None = Field(None, ge=-255, le=255)
    """Adaptive: how far below its neighbourhood's mean a pupil pixel is. Unset, from each frame."""
    block_size: int | None = Field(None, ge=3, le=2001)
    """Adaptive: the side of the neighbourhood, odd, in pixels. Unset, about the pupil's size."""
    reflect_brightness: float | None = Field(99, ge=0, le=255)
    """Adaptive: glints are this bright; up to 100 a percentile, above a level. null is off."""
    reflect_ellipse: tuple[tuple[_Pixels, _Pixels, _Pixels, _Pixels, _Angle], ...] = ()
    """Glints that stay in place, each as [x, y, width, height, angle_deg] in frame pixels."""
    clustering_method: Literal["dbscan", "contour"] = "contour"
    """`dbscan` joins the pieces of a broken pupil; `contour` is quicker."""
    mnd: float = Field(3, ge=1, le=50)
    """In pixels: the widest gap that `dbscan` bridges, or the smallest blob `contour` takes."""

    @model_validator(mode="after")
    def _usable(self) -> ThresholdSettings:
        if self.block_size is not None and self.block_size % 2 == 0:
            raise problem(f"should be odd, such as {self.block_size + 1}.", "block_size")
        directed = self.primary_direction or self.secondary_direction
        if self.saturation_method == "gradual" and not directed:
            message = "gradual needs a primary_direction or a secondary_direction."
            raise problem(message, "saturation_method")
        return self


_SMALLEST_REGION_PX = 16


def parse_region(given: Any) -> tuple[int, int, int, int]:
    """Return x, y, width and height from text or a list."""
    parts = re.split(r"[,;\s]+", given.strip()) if isinstance(given, str) else given
    texts = [str(part) for part in parts] if isinstance(parts, list | tuple) else []
    if len(texts) == 4 and all(re.fullmatch(r"[0-9]{1,6}", text) for text in texts):
        x, y, width, height = map(int, texts)
        if min(width, height) >= _SMALLEST_REGION_PX:
            return x, y, width, height
    raise problem(
        "a region is X,Y,WIDTH,HEIGHT: four whole numbers of pixels, none negative, "
        f"and at least {_SMALLEST_REGION_PX} wide and high. Got {given!r}."
    )


Region = Annotated[tuple[int, int, int, int], BeforeValidator(parse_region)]


class VisionSettings(Section):
    """How the pupil is measured, and when a measurement is valid."""

    segmenter: Literal["neural", "threshold"] = "neural"
    """What finds the pupil: the network, or FaceIt's threshold pipeline."""
    model: FilePath | None = None
    """A fine-tuned model, in place of the built-in one."""
    eye: Literal["any", "left", "right", "both"] = "any"
    """With two eyes in view, the one to measure, by its side of the picture; or both."""
    follow: Literal["mean", "left", "right"] = "mean"
    """With `eye: both`, the size that the detector gets."""
    polarity: Literal["dark", "bright", "any"] = "any"
    """Whether the pupil is darker or brighter than its iris. The other sort needs more proof."""
    correct_foreshortening: bool = True
    """Take the major axis as the diameter, since gaze leaves it alone; false takes equal area."""
    min_diameter_px: float = Field(5, ge=0)
    """A smaller pupil is invalid."""
    max_diameter_px: float | None = Field(None, gt=0)
    """A larger pupil is invalid."""
    min_diameter_mm: float = Field(0, ge=0)
    """A smaller pupil is invalid, if the rig has a scale."""
    max_diameter_mm: float = Field(12, gt=0)
    """A larger pupil is invalid, if the rig has a scale."""
    min_eye_prob: float = Field(0.5, ge=0, le=1)
    """Below this there is no eye."""
    max_blink_prob: float = Field(0.35, ge=0, le=1)
    """Above this the eye is shut."""
    min_visible_fraction: float = Field(0.65, ge=0, le=1)
    """A pupil with less of its area in view is invalid."""
    min_confidence: float = Field(0.5, ge=0, le=1)
    """A less confident measurement is invalid."""
    brightness: float = Field(0, ge=-1, le=1)
    """Added to the picture that the network sees; 1 is full white."""
    contrast: float = Field(1, gt=0, le=20)
    """Stretches that picture about mid-grey."""
    gamma: float = Field(1, ge=0.1, le=10)
    """Above 1 lifts its shadows."""
    invert: bool = False
    """Swaps its black and white. A bright pupil does not need this."""
    map_threshold: float = Field(0.5, gt=0, lt=1)
    """The probability from which the network's map counts as pupil."""
    morphology_px: int = Field(0, ge=0, le=100)
    """Closes holes and removes specks of up to this radius in that map."""
    threshold: ThresholdSettings = ThresholdSettings()

    @model_validator(mode="after")
    def _ordered(self) -> VisionSettings:
        for unit in ("px", "mm"):
            low, high = (getattr(self, f"{end}_diameter_{unit}") for end in ("min", "max"))
            if high is not None and low >= high:
                message = (
                    f"min_diameter_{unit} ({low:g}) must be below max_diameter_{unit} ({high:g})."
                )
                raise problem(message)
        return self
