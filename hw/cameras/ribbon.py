"""A Raspberry Pi ribbon camera, through Picamera2."""

from __future__ import annotations

import concurrent.futures
import contextlib
import importlib
import math
from typing import Any

from hw.cameras.camera import CameraMode, Frame, Timing
from hw.clock import Clock
from hw.errors import DeviceError, SetupError

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 600.0
_OFF = _MANUAL = 0  # libcamera's NoiseReductionModeOff and AfModeManual


def _library() -> Any:
    try:
        return importlib.import_module("picamera2")
    except ImportError as error:
        raise SetupError(
            f"A ribbon camera needs Picamera2 ({error}). On an installed box, run 'sudo "
            "scripts/install --with ribbon'. Elsewhere, run 'sudo apt install python3-picamera2', "
            "and make pupilbox's environment with 'python3 -m venv --system-site-packages'."
        ) from error


class RibbonCamera:
    """A Camera for the Pi's ribbon port. A frame is timed at the middle of its exposure."""

    def __init__(self, index: int, mode: CameraMode, clock: Clock) -> None:
        self._index, self._mode, self._clock = index, mode, clock
        self._camera: Any = None
        self._job: Any = None
        self._number = -1
        self._stamp_ns: int | None = None
        self._left_s = 0.0
        self._pause_s, self._retry_s, self._refusal = _FIRST_PAUSE_S, -math.inf, ""
        self.timing = Timing(None, mode.delay_ms)

    def open(self) -> list[str]:
        library, mode = _library(), self._mode
        size = (mode.width_px, mode.height_px)
        try:
            camera = self._camera = self._acquire(library.Picamera2)
            period_us = round(1e6 / mode.fps)
            self._configure(camera, period_us)
            width, height = camera.camera_configuration()["main"]["size"]
            if (width, height) != size:
                raise SetupError(
                    f"The ribbon camera cannot give {size[0]} x {size[1]} pixels. Set "
                    f"camera.width_px and height_px to {width} and {height}, its nearest size."
                )
            warnings = self._set_controls(camera, period_us)
            camera.start()
        except SetupError:
            self.close()
            raise
        except (IndexError, OSError, RuntimeError) as error:
            self.close()
            raise self._failure("cannot be opened", error) from error
        return warnings

    def read(self, timeout_s: float) -> Frame | None:
        if self._camera is None:
            raise DeviceError(f"The ribbon camera {self._index} is not open.")
        # A request left from the last call took the first frame since, which may not be the newest.
        old = self._job is not None and self._clock.now_s() - self._left_s > 1 / self._mode.fps
        try:
            self._job = self._job or self._camera.capture_request(wait=False)
            request = self._camera.wait(self._job, timeout=timeout_s)
            self._job = None
            try:
                return None if old else self._frame(request)
            finally:
                request.release()
        except concurrent.futures.TimeoutError:
            self._left_s = self._clock.now_s()
            return None
        except (OSError, RuntimeError) as error:
            raise self._failure("was lost", error) from error

    def close(self) -> None:
        camera, self._camera, self._job, self._stamp_ns = self._camera, None, None, None
        if camera is not None:
            with contextlib.suppress(OSError, RuntimeError):
                camera.cancel_all_and_flush()  # or a request to a dead camera holds up the close
                camera.close()

    def _acquire(self, picamera2: Any) -> Any:
        """Open the camera, unless an attempt failed a moment ago.

        Each `Picamera2()` that fails leaks a file descriptor, so it is called seldom.
        """
        if self._index >= len(picamera2.global_camera_info()):
            raise RuntimeError("it is not among the cameras found")
        if self._clock.now_s() < self._retry_s:
            raise RuntimeError(self._refusal)
        try:
            camera = picamera2(self._index)
        except (IndexError, OSError, RuntimeError) as error:
            self._retry_s, self._refusal = self._clock.now_s() + self._pause_s, str(error)
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
            raise
        self._pause_s = _FIRST_PAUSE_S
        return camera

    def _configure(self, camera: Any, period_us: int) -> None:
        """Set the picture's size, and a sensor mode that is fast enough.

        The library chooses the sensor's mode by size alone. If that is too slow, choose here.
        """
        width, height = size = (self._mode.width_px, self._mode.height_px)
        main = {"format": "YUV420", "size": size}
        camera.configure(camera.create_video_configuration(main=main))
        usual_fps = 1e6 / camera.camera_controls.get("FrameDurationLimits", [period_us])[0]
        enough_fps = 0.98 * self._mode.fps
        if usual_fps >= enough_fps:
            return

        def merit(mode: dict[str, Any]) -> tuple[float, bool, int, float]:
            sharp = mode["size"][0] >= width and mode["size"][1] >= height
            field = mode["crop_limits"][2] * mode["crop_limits"][3]
            return min(mode["fps"], enough_fps), sharp, field, mode["fps"]

        # Listing the modes leaves the camera in the last of them, so it is configured again.
        faster = [mode for mode in camera.sensor_modes if mode.get("fps", 0) > 1.01 * usual_fps]
        sensor = {}
        if best := max(faster, key=merit, default=None):
            sensor = {"output_size": best["size"], "bit_depth": best["bit_depth"]}
        camera.configure(camera.create_video_configuration(main=main, sensor=sensor))

    def _failure(self, what: str, error: Exception) -> DeviceError:
        return DeviceError(
            f"The ribbon camera {self._index} {what} ({error}). Stop any other program that uses "
            "it; with the power off, check its cable. 'rpicam-hello --list-cameras' shows "
            "what camera.index can be."
        )

    def _set_controls(self, camera: Any, period_us: int) -> list[str]:
        mode, warnings = self._mode, []

        def within(control: str, asked: float) -> float:
            low, high, _ = camera.camera_controls.get(control, (asked, asked, None))
            return float(min(max(asked, low), high))

        actual_us = round(within("FrameDurationLimits", period_us))
        controls: dict[str, Any] = {"FrameDurationLimits": (actual_us, actual_us)}
        outcomes = [("fps", mode.fps, 1e6 / actual_us)]
        if mode.exposure_ms is not None:
            exposure_us = round(min(within("ExposureTime", 1000 * mode.exposure_ms), actual_us))
            controls |= {"AeEnable": False, "ExposureTime": exposure_us}
            outcomes.append(("exposure_ms", mode.exposure_ms, exposure_us / 1000))
        if mode.gain is not None:
            controls["AnalogueGain"] = within("AnalogueGain", mode.gain)
            outcomes.append(("gain", mode.gain, controls["AnalogueGain"]))
        if "NoiseReductionMode" in camera.camera_controls:
            controls["NoiseReductionMode"] = _OFF  # a Pi 5 would blend each frame with earlier ones
        motor = "LensPosition" in camera.camera_controls
        if motor and mode.focus is not None:
            controls |= {"AfMode": _MANUAL, "LensPosition": within("LensPosition", mode.focus)}
            outcomes.append(("focus", mode.focus, controls["LensPosition"]))
        elif motor:
            warnings.append(
                "This camera has no focus ring, and starts focused at about 1 m. Set camera.focus "
                "to 100 divided by the distance to the eye in cm."
            )
        elif mode.focus is not None:
            warnings.append(
                f"The camera was asked for focus {mode.focus:g} and has no such control."
            )
        camera.set_controls(controls)
        for name, asked, actual in outcomes:
            if abs(actual - asked) > 0.02 * asked:
                warnings.append(f"The camera was asked for {name} {asked:g} and uses {actual:.4g}.")
        return warnings

    def _frame(self, request: Any) -> Frame:
        about = request.get_metadata()
        stamp_ns, last_ns = about["SensorTimestamp"], self._stamp_ns
        # Picamera2 documents no frame counter, so lost frames are told from the sensor's times.
        periods = 1 if last_ns is None else (stamp_ns - last_ns) / 1000 / about["FrameDuration"]
        self._number += max(1, round(periods))
        self._stamp_ns = stamp_ns
        # The top plane of YUV420 is the grey picture; its rows are padded.
        image = request.make_array("main")[: self._mode.height_px, : self._mode.width_px].copy()
        earlier_s = about["ExposureTime"] / 2e6 + self._mode.delay_ms / 1000
        return Frame(image, stamp_ns / 1e9 - earlier_s, self._number)
