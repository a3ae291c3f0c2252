"""Builds the drivers that a rig file names. Nothing is opened here, and nothing is substituted."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from pathlib import Path

from appliance.config.profile import Profile
from appliance.config.rig import Rig
from appliance.daemon.cameras import build_camera_source
from appliance.daemon.sources import Source
from hw.board import Board, TimedLines
from hw.clock import Clock
from hw.gpiod_lines import GpiodLines
from hw.rpi_lines import RpiLines
from hw.sim.board import VirtualLines


@dataclass(frozen=True)
class Devices:
    """`virtual_lines` holds the board's edges, if the board is the virtual one."""

    source: Source
    board: Board
    virtual_lines: VirtualLines | None = None


def build_devices(profile: Profile, rig: Rig, clock: Clock, video: Path | None = None) -> Devices:
    """Return the rig's devices; `video` takes the place of its camera or tracker."""
    if rig.tracker and video is None:
        source = importlib.import_module("appliance.trackers").build_source(rig.tracker, clock)
    else:
        source = build_camera_source(profile.vision, rig.camera, clock, video)
    pins = list(dict.fromkeys(rig.outputs.values()))
    if rig.board.driver == "gpiod":
        return Devices(source, TimedLines(GpiodLines(rig.board.chip, pins), clock))
    if rig.board.driver == "rpi-gpio":
        return Devices(source, TimedLines(RpiLines(pins, rig.board.numbering), clock))
    lines = VirtualLines(clock)
    return Devices(source, TimedLines(lines, clock), lines)
