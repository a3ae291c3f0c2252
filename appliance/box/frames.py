"""Takes a few frames from a file or from the rig's camera, for commands that look once."""

from __future__ import annotations

import errno
import logging
from itertools import islice
from pathlib import Path

from appliance.box.devices import build_camera_source
from appliance.config.camera import CameraSettings
from appliance.config.vision import VisionSettings
from appliance.core.errors import InputError, RunError
from appliance.services.control import find_daemon
from hw.cameras.camera import Camera, Frame
from hw.clock import MonotonicClock
from hw.errors import DeviceError
from hw.media.footage import open_footage

_log = logging.getLogger(__name__)
_SPAN_S = 0.6  # longer than a blink, and time for a new exposure to take hold
_MOST_FRAMES = 60
_PATIENCE_S = 5.0


def grab_frames(
    source: Path | None, camera: CameraSettings, at_s: float | None = None
) -> list[Frame]:
    """Return about half a second of whole frames from `source`, or else from the camera."""
    if source is not None:
        return _from_file(source, at_s or 0)
    if at_s is not None:
        raise InputError("--at is a time in a video. Give --source too, or leave it out.")
    return _from_camera(
        build_camera_source(VisionSettings(), camera, MonotonicClock(), None).camera
    )


def _from_file(source: Path, at_s: float) -> list[Frame]:
    frames: list[Frame] = []
    whole = (
        f
        for f in open_footage(source, need_times=at_s > 0).frames()
        if f.image is not None and f.capture_s >= at_s
    )
    for frame in islice(whole, _MOST_FRAMES):
        if frames and frame.capture_s - frames[0].capture_s > _SPAN_S:
            break
        frames.append(frame)
    if not frames:
        raise InputError(f"{source} has no whole frame from {at_s:g} s on. Give an earlier --at.")
    return frames


def _from_camera(camera: Camera) -> list[Frame]:
    frames: list[Frame] = []
    clock = MonotonicClock()
    try:
        for warning in camera.open():
            _log.warning(warning)
        end_s = clock.now_s() + _PATIENCE_S
        while clock.now_s() < end_s:
            frame = camera.read(0.2)
            if frame and frame.image is not None:
                end_s = end_s if frames else clock.now_s() + _SPAN_S
                frames = [*frames[1 - _MOST_FRAMES :], frame]
    except DeviceError as error:
        if getattr(error.__cause__, "errno", None) == errno.EBUSY and _daemon_runs():
            raise DeviceError(
                "The camera is busy, and pupilbox is running. See the picture on its status page, "
                "or stop it first (Ctrl-C, or `sudo systemctl stop pupilbox`)."
            ) from error
        raise
    finally:
        camera.close()
    if not frames:
        raise RunError(f"The camera gave no whole frame in {_PATIENCE_S:g} s. Check its cable.")
    return frames


def _daemon_runs() -> bool:
    try:
        find_daemon()
    except RunError:
        return False
    except InputError:  # there are several
        pass
    return True
