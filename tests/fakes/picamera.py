"""Stands in for the `picamera2` module, with one camera on its ribbon."""

from __future__ import annotations

import concurrent.futures
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hw.clock import Clock

_BUFFERS = 6
_ROW_BYTES = 128
# Each mode's size, bit depth, top rate and the part of the sensor that it reads.
FAST_SENSOR = [((640, 480), 10, 120.0, (0, 0, 1280, 960))]
HQ_SENSOR = [
    ((1332, 990), 10, 120.03, (696, 528, 2664, 1980)),
    ((2028, 1080), 12, 50.03, (0, 440, 4056, 2160)),
    ((2028, 1520), 12, 40.01, (0, 0, 4056, 3040)),
    ((4056, 3040), 12, 10.0, (0, 0, 4056, 3040)),
]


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
    """Put it in `sys.modules`. With `plugged` false it goes silent, as a loose ribbon does.

    `leaked` counts the file descriptors that failed openings have left behind.
    """

    def __init__(self, picture: Callable[[float], NDArray[Any]], clock: Clock) -> None:
        self.picture, self._clock = picture, clock
        self.camera_controls = {
            "FrameDurationLimits": (8333, 1_000_000, None),
            "ExposureTime": (50, 1_000_000, None),
            "AnalogueGain": (1.0, 16.0, None),
            "NoiseReductionMode": (0, 4, 0),
        }
        self.controls: dict[str, Any] = {}
        self.plugged, self.is_open = True, False
        self.stamp_error_s = self.period_s = self._began_s = 0.0
        self.held = self._jobs = self._given = 0
        self._config: dict[str, Any] = {}
        self.sensor, self.sensor_size, self.leaked = FAST_SENSOR, (0, 0), 0
        self.Picamera2: Any = partial(self._open)
        self.Picamera2.global_camera_info = lambda: [{"Num": 0}] * self.plugged

    def _open(self, camera_num: int = 0) -> SimulatedPicamera2:
        self.leaked += 1
        if camera_num or not self.plugged:
            raise RuntimeError(f"No camera number {camera_num} found")
        if self.is_open:
            raise RuntimeError("Camera __init__ sequence did not complete.")
        self.leaked -= 1
        self.is_open, self.controls = True, {}
        return self

    @property
    def sensor_modes(self) -> list[dict[str, Any]]:
        """As the real one, this leaves the camera configured for the last mode."""
        keys = ("size", "bit_depth", "fps", "crop_limits")
        self.configure({"main": {}, "controls": {}, "sensor": {"output_size": self.sensor[-1][0]}})
        return [dict(zip(keys, mode, strict=True)) for mode in self.sensor]

    def create_video_configuration(
        self, main: dict[str, Any], sensor: dict[str, Any] | None = None
    ) -> dict[str, Any]:
        if main["format"] != "YUV420":
            raise RuntimeError(f"Bad format {main['format']} in stream main")
        even = tuple(side - side % 2 for side in main["size"])
        controls = {"NoiseReductionMode": 1, "FrameDurationLimits": (33333, 33333)}
        return {"main": {**main, "size": even}, "controls": controls, "sensor": sensor or {}}

    def configure(self, config: dict[str, Any]) -> None:
        """The sensor's mode follows the depth, the shape and the size, and never the rate."""
        self._config, self.controls = config, dict(config["controls"])
        width, height = config["sensor"].get("output_size") or config["main"]["size"]
        depth = config["sensor"].get("bit_depth", self.sensor[-1][1])

        def misfit(mode: Any) -> tuple[float, ...]:
            (across, down), bits = mode[:2]
            return (
                abs(bits - depth),
                round(abs(across / down - width / height), 1),
                abs(across - width),
            )

        self.sensor_size, _, fps, _ = min(self.sensor, key=misfit)
        self.camera_controls["FrameDurationLimits"] = (round(1e6 / fps), 1_000_000, None)

    def camera_configuration(self) -> dict[str, Any]:
        return self._config

    def set_controls(self, controls: dict[str, Any]) -> None:
        for name in controls.keys() - {*self.camera_controls, "AeEnable"}:
            raise RuntimeError(f"Control {name} is not advertised by libcamera")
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
