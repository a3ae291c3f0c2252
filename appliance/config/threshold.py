"""The profile's `vision.threshold` section. Keys have the names in FaceIt's manual."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, model_validator

from appliance.config.section import Section, problem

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
