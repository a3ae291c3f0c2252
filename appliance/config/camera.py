"""The rig file's `camera` section."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from appliance.config.section import Section
from appliance.config.vision import Region


class CameraSettings(Section):
    """The eye camera."""

    driver: Literal["usb", "virtual"] = "usb"
    """`usb` is any V4L2 camera; `virtual` is a rendered eye, always 320 x 240."""
    device: str = "/dev/video0"
    """Best the name in /dev/v4l/by-id that ends in video-index0, which survives replugging."""
    format: Literal["GREY", "YUYV", "MJPG"] | None = None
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
    """In the camera's own steps."""
    roi: Region | None = None
    """X,Y,WIDTH,HEIGHT: look only there. Unset, the eye is found anywhere in the frame."""
    mm_per_px: float | None = Field(None, gt=0, le=10)
    """The scale at the eye. Without it, sizes are in pixels and no millimetres appear."""
