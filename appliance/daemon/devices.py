"""The devices that a daemon runs on: a source of samples, and a board."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from appliance.daemon.sources import Source
from appliance.recording.format import VIDEO_COLUMNS
from appliance.vision.loading import about_video
from appliance.vision.meter import Meter
from appliance.vision.observation import Observation, observe
from hw.boards.board import Board
from hw.cameras.camera import Camera, Timing
from hw.sim.board import VirtualLines


class CameraSource:
    """Measures each frame of a camera."""

    columns: tuple[str, ...] = VIDEO_COLUMNS

    def __init__(self, camera: Camera, meter: Meter, name: str) -> None:
        self.camera, self.meter, self.name = camera, meter, name
        self.unit = meter.unit
        self._timing: Timing | None = getattr(camera, "timing", None)  # only real cameras have it

    @property
    def doubt(self) -> str:
        """A warning about the camera's times, if there is one."""
        return self._timing.doubt if self._timing else ""

    def about(self) -> dict[str, Any]:
        about = about_video(self.meter)
        if timing := self._timing:
            half_ms = "each frame's" if timing.half_exposure_ms is None else timing.half_exposure_ms
            about["taken_off_stamps"] = {"half_exposure_ms": half_ms, "delay_ms": timing.delay_ms}
        return about

    def open(self) -> list[str]:
        return self.camera.open()

    def read(self, timeout_s: float) -> Observation | None:
        frame = self.camera.read(timeout_s)
        return None if frame is None else observe(self.meter, frame)

    def close(self) -> None:
        self.camera.close()


@dataclass(frozen=True)
class Devices:
    """The source of samples and the board that a daemon uses.

    `virtual_lines` are the board's, if it is the virtual one. `fps` is a live camera's rate.
    """

    source: Source
    board: Board
    virtual_lines: VirtualLines | None = None
    fps: float | None = None

    @property
    def camera_source(self) -> CameraSource | None:
        return self.source if isinstance(self.source, CameraSource) else None
