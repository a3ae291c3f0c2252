"""A camera with its meter, as a source of samples."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from appliance.config.camera import CameraSettings
from appliance.config.vision import VisionSettings
from appliance.meters import build_meter
from appliance.observation import Observation, observe
from appliance.recording.about import about_video
from appliance.recording.format import VIDEO_COLUMNS
from appliance.vision.meter import Meter
from hw.camera import Camera, PacedCamera
from hw.clock import Clock
from hw.picamera import RibbonCamera
from hw.sim.camera import VirtualCamera
from hw.sim.subject import SIZE_PX
from hw.usb_camera import CameraMode, UsbCamera


class CameraSource:
    """Measures each frame of a camera."""

    columns: tuple[str, ...] = VIDEO_COLUMNS

    def __init__(self, camera: Camera, meter: Meter, name: str) -> None:
        self.camera, self.meter, self.name = camera, meter, name
        self.unit = meter.unit

    def about(self) -> dict[str, Any]:
        return about_video(self.meter)

    def open(self) -> list[str]:
        return self.camera.open()

    def read(self, timeout_s: float) -> Observation | None:
        frame = self.camera.read(timeout_s)
        return None if frame is None else observe(self.meter, frame)

    def close(self) -> None:
        self.camera.close()


def build_camera_source(
    vision: VisionSettings, settings: CameraSettings, clock: Clock, video: Path | None
) -> CameraSource:
    """Return the camera that the rig file names, or `video` played as one."""
    meter = build_meter(vision, settings.roi, settings.mm_per_px, erase=settings.erase)
    if video is not None:
        from hw.video import probe_video, read_video  # FFmpeg is large, and a live box needs none

        info = probe_video(video)
        meter.check_size(info.width_px, info.height_px)
        return CameraSource(PacedCamera(lambda: read_video(video), clock), meter, str(video))
    if settings.driver == "virtual":
        meter.check_size(*SIZE_PX)
        return CameraSource(VirtualCamera(clock, settings.fps), meter, "virtual eye")
    meter.check_size(settings.width_px, settings.height_px)
    mode = CameraMode(
        settings.width_px,
        settings.height_px,
        settings.fps,
        settings.format,
        settings.exposure_ms,
        settings.gain,
    )
    if settings.driver == "picamera2":
        camera = RibbonCamera(settings.index, mode, clock)
        return CameraSource(camera, meter, f"ribbon camera {settings.index}")
    return CameraSource(UsbCamera(settings.device, mode, clock), meter, settings.device)
