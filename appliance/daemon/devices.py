"""Builds the drivers that a rig file names. Nothing is opened here, and nothing is substituted."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from pathlib import Path

from appliance.config.profile import Profile
from appliance.config.rig import Rig
from appliance.daemon.boards import build_board
from appliance.daemon.cameras import CameraSource, build_camera_source
from appliance.daemon.sources import Source
from hw.board import Board
from hw.clock import Clock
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
