"""Builds the drivers that a rig file names. Nothing is opened here, and nothing is substituted."""

from __future__ import annotations

from pathlib import Path

from appliance.box.boards import build_board
from appliance.config.camera import CameraSettings
from appliance.config.profile import Profile
from appliance.config.rig import Rig
from appliance.config.vision import VisionSettings
from appliance.daemon.devices import CameraSource, Devices
from appliance.daemon.sources import Source
from appliance.vision.loading import build_meter, face_motion
from hw.cameras.camera import CameraMode, PacedCamera
from hw.cameras.ribbon import RibbonCamera
from hw.cameras.usb import UsbCamera
from hw.clock import Clock
from hw.sim.camera import VirtualCamera
from hw.sim.subject import SIZE_PX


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
        # FFmpeg is large, and a live box needs none.
        from hw.media.video import probe_video, read_video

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
    assert settings.driver == "usb", f"nothing builds the camera {settings.driver}"
    return CameraSource(UsbCamera(settings.device, mode, clock), meter, settings.device)
