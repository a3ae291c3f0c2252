"""Builds the drivers that a rig file names. Nothing is opened here, and nothing is substituted."""

from __future__ import annotations

from pathlib import Path

from appliance.box.realtime import raise_keeper
from appliance.config.board import InputSettings
from appliance.config.camera import CameraSettings
from appliance.config.profile import Profile
from appliance.config.rig import Rig
from appliance.config.vision import VisionSettings
from appliance.daemon.devices import CameraSource, Devices
from appliance.daemon.sources import Source
from appliance.vision.loading import build_meter, face_motion
from hw.boards.arduino import ArduinoBoard
from hw.boards.board import Board, Lines
from hw.boards.gpiod_lines import GpiodLines
from hw.boards.keeper_board import KeeperBoard
from hw.boards.rpi_lines import RpiLines
from hw.boards.timer import TimedLines
from hw.cameras.camera import CameraMode, PacedCamera
from hw.cameras.ribbon import RibbonCamera
from hw.cameras.usb import UsbCamera
from hw.clock import Clock
from hw.sim.board import Spell, VirtualLines
from hw.sim.camera import VirtualCamera
from hw.sim.clock import ManualClock
from hw.sim.keeper import SimulatedKeeper
from hw.sim.subject import SIZE_PX


def build_lines(rig: Rig, outputs: bool, inputs: bool, clock: Clock) -> Lines:
    """Return the rig's GPIO outputs, its inputs, or both. The board must not be an Arduino."""
    board, lines = rig.board, list(rig.inputs.values()) if inputs else []
    driven, read = rig.output_pins if outputs else [], [line.pin for line in lines]
    up = {line.pin for line in lines if line.active_low}
    if board.driver == "gpiod":
        return GpiodLines(board.chip, driven, inputs=read, pulled_up=up, clock=clock)
    if board.driver == "rpi-gpio":
        return RpiLines(driven, board.numbering, inputs=read, pulled_up=up, clock=clock)
    return VirtualLines(clock, read, up, {line.pin: _spells(line) for line in lines})


def _spells(line: InputSettings) -> list[Spell]:
    pulse_cm = line.cm_per_pulse or 1
    return [
        Spell(step.at_s, step.for_s, step.every_s, step.speed_cm_s and step.speed_cm_s / pulse_cm)
        for step in line.script
    ]


def build_board(rig: Rig, clock: Clock) -> tuple[Board, VirtualLines | None]:
    """Return the rig's board, and its lines if it is the virtual one."""
    settings = rig.board
    if settings.driver == "arduino":
        port, inputs = settings.port or "", [line.pin for line in rig.inputs.values()]
        return ArduinoBoard(port, rig.output_pins, inputs, clock, settings.feedback_pin), None
    board: Board
    if isinstance(clock, ManualClock):
        board = SimulatedKeeper(lines := build_lines(rig, True, True, clock), clock)
    elif not rig.outputs:  # there is nothing for a keeper to do
        board = TimedLines(lines := build_lines(rig, False, True, clock), clock)
    else:
        outputs, lines = build_lines(rig, True, False, clock), build_lines(rig, False, True, clock)
        if isinstance(lines, VirtualLines):
            return KeeperBoard(outputs, lines, raise_keeper, lines.note), lines
        board = KeeperBoard(outputs, lines if rig.inputs else None, raise_keeper)
    return board, lines if isinstance(lines, VirtualLines) and settings.driver != "none" else None


def build_devices(profile: Profile, rig: Rig, clock: Clock, video: Path | None = None) -> Devices:
    """Return the rig's devices; `video` takes the place of its camera or tracker."""
    if rig.tracker and video is None:
        from appliance.services.trackers.source import build_source

        source: Source = build_source(rig.tracker, clock)
    else:
        source = build_camera_source(profile.vision, rig.camera, clock, video)
    fps = None if rig.tracker or video else rig.camera.fps
    return Devices(source, *build_board(rig, clock), fps)


def build_camera_source(
    vision: VisionSettings, settings: CameraSettings, clock: Clock, video: Path | None
) -> CameraSource:
    """Return the camera that the rig file names, or `video` played as one."""
    meter = build_meter(
        vision, settings.roi, settings.mm_per_px, erase=settings.erase, motion=face_motion(settings)
    )
    if video is not None:
        from hw.media.video import (
            probe_video,  # FFmpeg is large, and a live box needs none
            read_video,  # FFmpeg is large, and a live box needs none
        )

        info = probe_video(video)
        meter.check_size(info.width_px, info.height_px)
        return CameraSource(PacedCamera(lambda: read_video(video), clock), meter, str(video))
    if settings.driver == "virtual":
        meter.check_size(*SIZE_PX, settings.fps)
        return CameraSource(VirtualCamera(clock, settings.fps), meter, "virtual eye")
    meter.check_size(settings.width_px, settings.height_px, settings.fps)
    mode = CameraMode(
        settings.width_px,
        settings.height_px,
        settings.fps,
        settings.format,
        settings.exposure_ms,
        settings.gain,
        settings.focus,
        settings.delay_ms,
    )
    if settings.driver == "picamera2":
        camera = RibbonCamera(settings.index, mode, clock)
        return CameraSource(camera, meter, f"ribbon camera {settings.index}")
    return CameraSource(UsbCamera(settings.device, mode, clock), meter, settings.device)
