"""A gaze calibration, as the rig file's `camera.gaze` and a recording's header hold it."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, model_validator

from appliance.config.section import Section, problem

Pair = tuple[float, float]
_Terms = tuple[float, float, float, float, float, float]
_Spot = tuple[float, float, Annotated[float, Field(gt=0)]]


class GlintPattern(Section):
    """What tells one glint from the others."""

    glint_px: Pair
    """Where it was seen."""
    pupil_px: Pair
    """Where the pupil was then."""
    spots: tuple[_Spot, ...] = Field(min_length=1, max_length=20)
    """The glint and then its neighbours, each as x and y from the glint, and its area."""


class CameraView(Section):
    """The camera mode and the eye that a calibration holds for."""

    frame_px: tuple[int, int]
    """The frame's width and height."""
    fps: float | None = None
    """A live camera's frame rate. A camera may use another part of its sensor at another rate."""
    mm_per_px: float | None = None
    """The scale, if the rig had one."""
    eye: Literal["any", "left", "right"] = "any"
    """The eye, by its side of the picture."""

    def differences(self, now: CameraView) -> str:
        """Say how `now` differs from this view, or return ""."""
        compared = [
            ("frames of {0[0]} x {0[1]} pixels", self.frame_px, now.frame_px),
            ("{:g} frames a second", self.fps, now.fps),
            ("a scale of {:g} mm a pixel", self.mm_per_px, now.mm_per_px),
            ("vision.eye {}", self.eye, now.eye),
        ]
        for words, then, since in compared:
            if then and since and then != since:
                return f"was made with {words.format(then)}, and not with {words.format(since)}"
        return ""


class GazeCalibration(Section):
    """Turns the eye's position in pixels into degrees. `pupilbox calibrate gaze` writes it."""

    view: CameraView
    glint: GlintPattern | None = None
    """With this, the position is the pupil's centre minus the glint's; else the pupil's."""
    origin_px: Pair
    """The position from which u and v below are counted."""
    terms: tuple[_Terms, _Terms] | None = None
    """For x and for y, the factors of 1, u, v, u², uv and v²."""
    radius_px: float | None = Field(None, gt=0)
    """In place of `terms`, the radius on which the pupil turns."""
    reach_deg: float = Field(gt=0, le=180)
    """Further than this from the origin, no gaze is given."""
    drift_deg: Pair = (0.0, 0.0)
    """The drift correction, which is added to the gaze."""
    error_deg: float | None = None
    """The mean error at targets that were left out of the fit."""

    @model_validator(mode="after")
    def _one_model(self) -> GazeCalibration:
        if (self.terms is None) == (self.radius_px is None):
            raise problem("needs terms or radius_px. Run `pupilbox calibrate gaze` again.")
        return self
