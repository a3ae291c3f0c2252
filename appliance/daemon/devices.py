"""Builds the drivers that a rig file names. Nothing is opened here, and nothing is substituted."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from appliance.config.camera import CameraSettings
from appliance.config.rig import Rig
from appliance.vision.meter import Meter
from hw.board import Board, TimedLines
from hw.camera import Camera, PacedCamera
from hw.clock import Clock
from hw.gpiod_lines import GpiodLines
from hw.rpi_lines import RpiLines
from hw.sim.board import VirtualLines
from hw.sim.subject import SIZE_PX, VirtualSubject, film
from hw.usb_camera import CameraMode, UsbCamera


@dataclass(frozen=True)
class Devices:
    """`virtual_lines` holds the board's edges, if the board is the virtual one."""

    camera: Camera
    source_name: str
    board: Board
    virtual_lines: VirtualLines | None = None


def build_devices(rig: Rig, meter: Meter, clock: Clock, video: Path | None = None) -> Devices:
    """Return the rig's devices; `video` takes the camera's place."""
    camera, name = _camera(rig.camera, meter, clock, video)
    pins = list(dict.fromkeys(rig.outputs.values()))
    if rig.board.driver == "gpiod":
        return Devices(camera, name, TimedLines(GpiodLines(rig.board.chip, pins), clock))
    if rig.board.driver == "rpi-gpio":
        return Devices(camera, name, TimedLines(RpiLines(pins, rig.board.numbering), clock))
    lines = VirtualLines(clock)
    return Devices(camera, name, TimedLines(lines, clock), lines)


def _camera(
    settings: CameraSettings, meter: Meter, clock: Clock, video: Path | None
) -> tuple[Camera, str]:
    if video is not None:
        from hw.video import probe_video, read_video  # FFmpeg is large, and a live box needs none

        info = probe_video(video)
        meter.check_size(info.width_px, info.height_px)
        return PacedCamera(lambda: read_video(video), clock), str(video)
    if settings.driver == "virtual":
        meter.check_size(*SIZE_PX)
        return PacedCamera(lambda: film(VirtualSubject().pose, settings.fps), clock), "virtual eye"
    meter.check_size(settings.width_px, settings.height_px)
    mode = CameraMode(
        settings.width_px,
        settings.height_px,
        settings.fps,
        settings.format,
        settings.exposure_ms,
        settings.gain,
    )
    return UsbCamera(settings.device, mode, clock), settings.device
