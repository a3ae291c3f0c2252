"""The rig file's `camera` section."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from appliance.config.gaze import GazeCalibration
from appliance.config.section import Section
from appliance.config.vision import Region

_Pixel = Annotated[float, Field(ge=-100_000, le=100_000)]
_Circle = tuple[_Pixel, _Pixel, Annotated[float, Field(gt=0, le=100_000)]]


class CameraSettings(Section):
    """The eye camera."""

    driver: Literal["usb", "picamera2", "virtual"] = "usb"
    """`usb` is any V4L2 camera, `picamera2` a Pi ribbon camera, `virtual` a 320 x 240 drawing."""
    device: str = "/dev/video0"
    """Prefer the name in /dev/v4l/by-id that ends in video-index0, as it survives replugging."""
    index: int = Field(0, ge=0, le=15)
    """Which ribbon camera, as `rpicam-hello --list-cameras` numbers them."""
    format: Literal["GREY", "YUYV", "UYVY", "Y10", "Y12", "Y16", "MJPG"] | None = None
    """Unset, the first of these that gives the size and the rate."""
    width_px: int = Field(640, ge=16, le=8192)
    """The frame's width."""
    height_px: int = Field(480, ge=16, le=8192)
    """The frame's height."""
    fps: float = Field(60, ge=1, le=2000)
    """Frames a second."""
    exposure_ms: float | None = Field(None, ge=0.1, le=1000)
    """Manual exposure. Set it: automatic exposure changes the picture in mid-experiment."""
    gain: int | None = Field(None, ge=0, le=1_000_000)
    """In the camera's own steps; on a ribbon camera, the analogue gain as a factor."""
    focus: float | None = Field(None, ge=0, le=1_000_000)
    """For a lens with a motor: in the camera's own steps; on a ribbon camera, 100 / cm."""
    delay_ms: float = Field(0, ge=0, le=500)
    """How late the camera's times are. It is taken off each one; `pupilbox latency` measures it."""
    roi: Region | None = None
    """X,Y,WIDTH,HEIGHT: look only there. Unset, the eye is found anywhere in the frame."""
    erase: tuple[_Circle, ...] = Field((), max_length=200)
    """Circles to ignore, such as a whisker or a glint: each [X, Y, RADIUS] in frame pixels."""
    mm_per_px: float | None = Field(None, gt=0, le=10)
    """The scale at the eye. Without it, sizes are in pixels and no millimetres appear."""
    motion_roi: Region | None = None
    """X,Y,WIDTH,HEIGHT: measure the face's motion there, as the column `motion`."""
    motion_energy: Literal["squared", "absolute"] = "squared"
    """The mean squared change between frames, as in FaceIt, or the absolute one, as in Facemap."""
    gaze: GazeCalibration | None = None
    """Written by `pupilbox calibrate gaze --write`. Without a calibration no degrees appear."""
