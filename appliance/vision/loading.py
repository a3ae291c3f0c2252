"""Builds the meter that a profile asks for. This is where the model file is read."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cv2

from appliance.config.camera import CameraSettings
from appliance.config.vision import Region, VisionSettings
from appliance.core.errors import InputError
from appliance.vision.eraser import Circle
from appliance.vision.measurement import Finder
from appliance.vision.meter import Meter
from appliance.vision.motion import FaceMotion

if TYPE_CHECKING:
    from appliance.vision.network import Network

BUILT_IN_MODEL = Path(__file__).with_name("segmenter.tflite")
_LARGEST_MODEL_MB = 20


def _read_model(path: Path) -> bytes:
    try:
        if path.stat().st_size > _LARGEST_MODEL_MB * 1e6:
            raise InputError(
                f"The model {path} is over {_LARGEST_MODEL_MB} MB, so it is no segmenter."
            )
        return path.read_bytes()
    except OSError as error:
        advice = "Check vision.model in the profile."
        raise InputError(f"The model {path} cannot be read ({error.strerror}). {advice}") from error


def model_sha256(settings: VisionSettings) -> str | None:
    """Return the hash that names the model in a recording, if one is used."""
    if settings.segmenter != "neural":
        return None
    return hashlib.sha256(_read_model(settings.model or BUILT_IN_MODEL)).hexdigest()


@contextlib.contextmanager
def _no_banner() -> Iterator[None]:
    """Hide the line that the runtime's C++ prints at start-up, which no setting turns off."""
    stderr = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)


def load_network(path: Path) -> Network:
    """Return the segmenter in a model file."""
    from appliance.vision.network import Network

    model = _read_model(path)
    try:
        with _no_banner():
            return Network(model)
    except InputError:
        raise
    except ValueError as error:
        advice = "Name a pupilbox segmenter as vision.model, or remove that key."
        raise InputError(f"The model {path} cannot be used: {error}. {advice}") from error


def build_meter(
    settings: VisionSettings,
    region: Region | None = None,
    mm_per_px: float | None = None,
    network: Network | None = None,
    *,
    erase: Sequence[Circle] = (),
    motion: FaceMotion | None = None,
) -> Meter:
    """Return a meter for one camera or video. `network` stands in for the profile's."""
    cv2.setNumThreads(1)  # on pictures this small, threads only add jitter
    both = settings.eye == "both"
    finders: list[Finder]
    if settings.segmenter == "threshold":
        from appliance.vision.threshold.finder import ThresholdFinder  # SciPy is slow to load

        finders = [ThresholdFinder(settings.threshold) for _ in range(1 + both)]
    else:
        from appliance.vision.follow import Follower  # and so are the compiled kernels
        from appliance.vision.segmenter import Segmenter

        segmenter = Segmenter.of(
            network or load_network(settings.model or BUILT_IN_MODEL), settings
        )
        finders = [Follower(segmenter, "any" if both else settings.eye) for _ in range(1 + both)]
    second = finders[1] if both else None
    return Meter(finders[0], settings, region, mm_per_px, erase, second=second, motion=motion)


def face_motion(camera: CameraSettings) -> FaceMotion | None:
    """Return what measures the face's motion, if the rig has a region for it."""
    return FaceMotion(camera.motion_roi, camera.motion_energy) if camera.motion_roi else None


def about_video(meter: Meter) -> dict[str, Any]:
    """Return the unit, the regions, the model and the gaze calibration."""
    about: dict[str, Any] = {
        "pupil_unit": meter.unit,
        "pupil_measure": "diameter",
        "mm_per_px": meter.mm_per_px,
        "roi": meter.region,
        "model_sha256": model_sha256(meter.settings),
        **about_view(meter),
    }
    if meter.motion:
        about |= {"motion_roi": meter.motion.region, "motion_energy": meter.motion.energy}
    if calibration := meter.calibration:
        about |= {"gaze_unit": "deg", "gaze_calibration": calibration.model_dump(mode="json")}
    return about


def about_view(meter: Meter) -> dict[str, Any]:
    """Return what a calibration from a recording needs. It is known best at the recording's end."""
    glint = meter.glint.pattern
    return {
        "view": meter.view.model_dump(mode="json"),
        "glint": glint.model_dump(mode="json") if glint else None,
    }
