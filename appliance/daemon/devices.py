"""Builds the drivers that a rig file names. Nothing is opened here, and nothing is substituted."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from pathlib import Path

from appliance.config.profile import Profile
from appliance.config.rig import Rig
from appliance.daemon.cameras import CameraSource, build_camera_source
from appliance.daemon.sources import Source
from hw.board import Board, Lines, TimedLines
from hw.clock import Clock
from hw.gpiod_lines import GpiodLines
from hw.rpi_lines import RpiLines
from hw.sim.board import VirtualLines


@dataclass(frozen=True)
class Devices:
    """`virtual_lines` are the board's, if it is the virtual one. `fps` is a live camera's rate."""

    source: Source
    board: Board
    virtual_lines: VirtualLines | None = None
    fps: float | None = None

    @property
    def camera_source(self) -> CameraSource | None:
        return self.source if isinstance(self.source, CameraSource) else None


def build_devices(profile: Profile, rig: Rig, clock: Clock, video: Path | None = None) -> Devices:
    """Return the rig's devices; `video` takes the place of its camera or tracker."""
    if rig.tracker and video is None:
        source = importlib.import_module("appliance.trackers").build_source(rig.tracker, clock)
    else:
        source = build_camera_source(profile.vision, rig.camera, clock, video)
    fps = None if rig.tracker or video else rig.camera.fps
    return Devices(source, *build_board(rig, clock), fps)


def build_board(rig: Rig, clock: Clock) -> tuple[Board, VirtualLines | None]:
    """Return the rig's board, and its lines if it is the virtual one."""
    board, outputs = rig.board, list(dict.fromkeys(rig.outputs.values()))
    inputs = [line.pin for line in rig.inputs.values()]
    up = {line.pin for line in rig.inputs.values() if line.active_low}
    lines: Lines
    if board.driver == "gpiod":
        lines = GpiodLines(board.chip, outputs, inputs=inputs, pulled_up=up, clock=clock)
    elif board.driver == "rpi-gpio":
        lines = RpiLines(outputs, board.numbering, inputs=inputs, pulled_up=up, clock=clock)
    else:
        lines = VirtualLines(clock, inputs, up)
    return TimedLines(lines, clock), lines if isinstance(lines, VirtualLines) else None
