"""Measuring for a program that has its own frames or videos: `pupilbox.vision`."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from appliance.config.camera import CameraSettings
from appliance.config.installed import locate_profile
from appliance.config.profile import load_profile
from appliance.core.errors import InputError
from appliance.recording import format as layout
from appliance.recording.reader import read_recording
from appliance.tasks.measure import Plan, measure
from appliance.vision.view import Image
from hw.errors import SetupError, require

if TYPE_CHECKING:
    from pandas import DataFrame

_TEXTS = ("problem", "trouble")
_LATER = layout.later_columns(both=True, gaze=False, motion=False)


@dataclass(frozen=True)
class Measurement:
    """One row of `samples.csv`, with None for an empty cell.

    If it is not `valid`, `problem` says why. `pupil` is the diameter that a detector takes: in
    millimetres if the scale is known, or else in pixels.
    """

    time_s: float
    valid: bool
    pupil: float | None
    diameter_px: float | None
    diameter_mm: float | None
    area_px2: float | None
    center_x_px: float | None
    center_y_px: float | None
    major_px: float | None
    minor_px: float | None
    angle_deg: float | None
    eye_prob: float | None
    blink_prob: float | None
    visible_fraction: float | None
    confidence: float | None
    problem: str
    error_fraction: float | None
    trouble: str
    glint_x_px: float | None
    glint_y_px: float | None
    pupil_left: float | None
    pupil_right: float | None


class Meter:
    """Measures the frames of one camera or video, in their order.

    Args:
        profile: The name of a built-in profile, or a YAML file.
        roi: The part of each frame to look in, as x, y, width and height in pixels.
        mm_per_px: The scale, for sizes in millimetres.
    """

    def __init__(
        self,
        profile: str | Path,
        *,
        roi: Sequence[int] | None = None,
        mm_per_px: float | None = None,
    ) -> None:
        self._meter = _plan(profile, roi, mm_per_px).meter()
        self._time_s = -math.inf

    def measure(self, frame: ArrayLike | None, time_s: float) -> Measurement:
        """Measure the next frame.

        Args:
            frame: Rows by columns of uint8 or uint16, grey or in OpenCV's BGR order. None stands
                for a frame that was damaged.
            time_s: When it was taken, on any clock. It must rise from call to call.
        """
        try:
            time_s = float(time_s)
        except (TypeError, ValueError):
            raise InputError(f"The time must be a number of seconds, not {time_s!r}.") from None
        if not self._time_s < time_s < math.inf:
            raise InputError(
                f"The time {time_s} s does not come after the last frame's. Give times in seconds "
                "that rise, or call forget() before a picture that begins something new."
            )
        if (image := None if frame is None else _grey(frame)) is not None:
            self._meter.check_size(image.shape[1], image.shape[0])
        found, self._time_s = self._meter.measure(image, time_s), time_s
        cells = layout.video_cells(found) + layout.later_cells(found, _LATER)
        row: dict[str, Any] = {
            name: cell if name in _TEXTS else float(cell) if cell else None
            for name, cell in zip(layout.VIDEO_COLUMNS + _LATER, cells, strict=True)
        }
        return Measurement(time_s, found.valid, row["diameter_mm"] or row["diameter_px"], **row)

    def forget(self) -> None:
        """Start afresh: the next picture is unrelated to the last."""
        self._meter.forget()
        self._time_s = -math.inf


def measure_video(
    path: str | Path,
    profile: str | Path,
    *,
    roi: Sequence[int] | None = None,
    mm_per_px: float | None = None,
    fps: float | None = None,
    out: str | Path | None = None,
) -> DataFrame:
    """Measure a video, a TIFF stack or a folder of images, and return the rows of `samples.csv`.

    Args:
        profile, roi, mm_per_px: As for `Meter`.
        fps: The frame rate, for pictures that have no times of their own.
        out: A new folder in which to keep the recording, as `pupilbox measure --out` does.
    """
    if fps is not None and not 0 < fps < math.inf:
        raise InputError(f"fps must be a frame rate above 0, but is {fps!r}.")
    require("pandas", "analysis")
    plan = _plan(profile, roi, mm_per_px, fps)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(out or Path(scratch, "measured"))
        try:
            measure(Path(path), plan, folder, lambda frames, _: iter(frames))
        except SetupError as error:
            raise InputError(str(error)) from error
        return read_recording(folder).samples


def _plan(
    profile: str | Path,
    roi: Sequence[int] | None,
    mm_per_px: float | None,
    fps: float | None = None,
) -> Plan:
    given = {"roi": None if roi is None else list(roi), "mm_per_px": mm_per_px}
    try:
        camera = CameraSettings.model_validate(given)
    except ValueError:
        raise InputError(
            "roi must be x, y, width and height in whole pixels, at least 16 wide and high, and "
            f"mm_per_px a number above 0. They are {roi!r} and {mm_per_px!r}."
        ) from None
    return Plan(load_profile(locate_profile(str(profile))), camera.roi, camera.mm_per_px, fps=fps)


def _grey(frame: ArrayLike) -> Image:
    image = np.asarray(frame)
    image = image.astype(image.dtype.newbyteorder("="), copy=False)  # TIFF can have either order
    channels = image.shape[2] if image.ndim == 3 else int(image.ndim == 2)
    if image.dtype not in (np.uint8, np.uint16) or channels not in (1, 3, 4) or not image.size:
        raise InputError(
            "A frame must be rows by columns of uint8 or uint16, grey or BGR. This one is "
            f"{image.dtype} with the shape {image.shape}. Scale floats to 0 to 255, as uint8."
        )
    if channels == 1:
        return image.reshape(image.shape[:2])
    return cv2.cvtColor(np.ascontiguousarray(image), cv2.COLOR_BGR2GRAY)
