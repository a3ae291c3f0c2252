"""Stands in for the `picamera2` module, with one camera on its ribbon."""

from __future__ import annotations

import concurrent.futures
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hw.clock import Clock

_BUFFERS = 6
_ROW_BYTES = 128


@dataclass
class _Request:
    camera: SimulatedPicamera2
    number: int

    def get_metadata(self) -> dict[str, int]:
        camera = self.camera
        return {
            "SensorTimestamp": round(1e9 * (camera.ready_s(self.number) + camera.stamp_error_s)),
            "ExposureTime": camera.controls.get("ExposureTime", 1000),
            "FrameDuration": round(1e6 * camera.period_s),
        }

    def make_array(self, name: str) -> NDArray[np.uint8]:
        width, height = self.camera.camera_configuration()[name]["size"]
        stride = math.ceil(width / _ROW_BYTES) * _ROW_BYTES
        planes = np.full((height * 3 // 2, stride), 128, np.uint8)
        planes[:height, :width] = self.camera.picture(self.camera.ready_s(self.number))
        return planes

    def release(self) -> None:
        self.camera.held -= 1


class SimulatedPicamera2:
    """Put it in `sys.modules`. With `plugged` false it goes silent, as a loose ribbon does."""

    def __init__(self, picture: Callable[[float], NDArray[Any]], clock: Clock) -> None:
        self.picture, self._clock = picture, clock
        self.camera_controls = {
            "FrameDurationLimits": (8333, 1_000_000, None),
            "ExposureTime": (50, 1_000_000, None),
            "AnalogueGain": (1.0, 16.0, None),
        }
        self.controls: dict[str, Any] = {}
        self.plugged, self.is_open = True, False
        self.stamp_error_s = self.period_s = self._began_s = 0.0
        self.held = self._jobs = self._given = 0
        self._config: dict[str, Any] = {}

    def Picamera2(self, camera_num: int = 0) -> SimulatedPicamera2:  # noqa: N802
        if camera_num or not self.plugged:
            raise RuntimeError(f"No camera number {camera_num} found")
        if self.is_open:
            raise RuntimeError("Camera __init__ sequence did not complete.")
        self.is_open, self.controls = True, {}
        return self

    def create_video_configuration(
        self, main: dict[str, Any], controls: dict[str, Any]
    ) -> dict[str, Any]:
        if main["format"] != "YUV420":
            raise RuntimeError(f"Bad format {main['format']} in stream main")
        even = tuple(side - side % 2 for side in main["size"])
        return {"main": {**main, "size": even}, "controls": controls}

    def configure(self, config: dict[str, Any]) -> None:
        self._config, self.controls = config, dict(config["controls"])

    def camera_configuration(self) -> dict[str, Any]:
        return self._config

    def set_controls(self, controls: dict[str, Any]) -> None:
        self.controls |= controls

    def start(self) -> None:
        self.period_s = self.controls["FrameDurationLimits"][0] / 1e6
        self._began_s, self._given = self._clock.now_s(), 0

    def ready_s(self, number: int) -> float:
        """Return when a frame's exposure ends."""
        return self._began_s + number * self.period_s

    def capture_request(self, wait: bool) -> _Request:
        """Return a job for the one frame that the library keeps, or else for the next."""
        newest = math.floor((self._clock.now_s() - self._began_s) / self.period_s)
        self._given = max(self._given + 1, newest)
        self._jobs += 1
        return _Request(self, self._given)

    def wait(self, job: _Request, timeout: float) -> _Request:
        starved = not self.plugged or self.held >= _BUFFERS
        wait_s = math.inf if starved else self.ready_s(job.number) - self._clock.now_s()
        self._clock.sleep(min(wait_s, timeout))
        if wait_s > timeout:
            raise concurrent.futures.TimeoutError
        self._jobs -= 1
        self.held += 1
        return job

    def cancel_all_and_flush(self) -> None:
        self._jobs = 0

    def close(self) -> None:
        if self._jobs and not self.plugged:
            raise AssertionError("The real library would wait here for ever.")
        self.is_open = False
