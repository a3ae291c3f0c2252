"""Measures footage on disk, as fast as it goes."""

from __future__ import annotations

import logging
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from appliance.config.camera import CameraSettings
from appliance.config.profile import Profile
from appliance.config.vision import Region
from appliance.core.cells import as_cell
from appliance.core.errors import InputError
from appliance.core.progress import Progress
from appliance.recording import format as layout
from appliance.recording.origin import Origin, copy_side_files, origin_of
from appliance.recording.writer import RecordingWriter, Table, check_free
from appliance.vision.eraser import Circle
from appliance.vision.loading import about_video, about_view, build_meter, face_motion
from appliance.vision.meter import Meter
from appliance.vision.observation import Observation, observe
from appliance.vision.overlay import draw
from appliance.vision.threshold.saccades import Saccade
from hw.cameras.camera import Frame
from hw.media.footage import open_footage
from hw.media.webm import WebmWriter

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """How to measure. `rig_size_px` is the frame that a rig file's settings were made for."""

    profile: Profile
    region: Region | None = None
    mm_per_px: float | None = None
    erase: tuple[Circle, ...] = ()
    rig_size_px: tuple[int, int] | None = None
    fps: float | None = None
    overlay: bool = False
    diagnostics: bool = False
    camera: CameraSettings = field(default_factory=CameraSettings)
    """The rig's camera, for its motion region and its gaze calibration."""

    def meter(self) -> Meter:
        vision, motion = self.profile.vision, face_motion(self.camera)
        return build_meter(vision, self.region, self.mm_per_px, erase=self.erase, motion=motion)

    def about(self, source: Path, meter: Meter) -> dict[str, Any]:
        """Return all that a result depends on, as `recording.json` holds it."""
        return {
            "command": "measure",
            "source": str(source),
            "source_path": str(source.resolve()),
            "source_bytes": source.stat().st_size if source.is_file() else None,
            **about_video(meter),
            "erase": meter.erase,
            "fps": self.fps,
            "camera": self.camera.model_dump(mode="json", include={"motion_roi", "gaze"}),
            "profile": self.profile.model_dump(mode="json"),
        }


def measure(source: Path, plan: Plan, out: Path, progress: Progress) -> dict[str, Any]:
    """Measure every frame into a new recording, and return its counts."""
    _check_free(out, plan)
    footage, meter = open_footage(source, plan.fps), plan.meter()
    frames = footage.frames()
    if origin := None if plan.fps else _origin(source):
        frames = origin.timed(frames)
        footage = replace(footage, count=len(origin.rows), duration_s=None)
        for warning in _origin_warnings(origin, meter):
            _log.warning("%s: %s", origin.folder, warning)
    # A file that cannot be decoded should leave no folder behind.
    frames, (height, width) = _with_shape(frames, source)
    meter.check_size(width, height)
    meter.calibrate(plan.camera.gaze)
    for warning in (*footage.warnings, *_size_warning(source, plan, width, height)):
        _log.warning(warning)
    about = {**plan.about(source, meter), "stills": footage.stills}
    about |= origin.about(about["profile"]) if origin else {}
    columns = layout.SAMPLE_COLUMNS + layout.VIDEO_COLUMNS + ("image",) * bool(footage.names)
    later = layout.later_columns(
        meter.settings.eye == "both", bool(meter.calibration), bool(meter.motion)
    )
    wheel = origin if origin and "speed" in origin.rows else None
    columns += ("speed",) * bool(wheel)
    problems: Counter[str] = Counter()
    with RecordingWriter(out, about, columns + later) as writer, ExitStack() as stack:
        if origin:
            copy_side_files(origin.folder, out)
            for cells in origin.event_rows():
                writer.events.add(cells)
        extras: list[Overlay | Diagnostics] = []
        if plan.overlay:
            extras.append(stack.enter_context(closing(Overlay(out, meter, (height, width)))))
        if plan.diagnostics:
            extras.append(stack.enter_context(closing(Diagnostics(out, meter, footage.stills))))
        for frame in progress(frames, footage.count):
            if footage.stills:
                meter.forget()
            seen = observe(meter, frame)
            assert seen.measurement is not None
            cells = layout.sample_cells(seen.sample, 0) + layout.video_cells(seen.measurement)
            name = [as_cell(footage.names[frame.number])] if footage.names else []
            speed = [wheel.speed_cell(frame.number)] if wheel else []
            writer.samples.add(cells + name + speed + layout.later_cells(seen.measurement, later))
            problems[seen.measurement.problem] += 1
            for extra in extras:
                extra.add(seen)
        writer.update(**about_view(meter))
    if footage.seems_cut(writer.samples.rows, frame.capture_s):
        _log.warning(
            f"{source} claims about {footage.count} frames, but holds {writer.samples.rows}. "
            "If it was cut short in copying, copy it again."
        )
    return counts_of(source, problems, out)


def counts_of(source: Path, problems: Counter[str], out: Path) -> dict[str, Any]:
    """Return the result of measuring, given how many frames had each problem or none."""
    frames, valid = problems.total(), problems.pop("", 0)
    return {
        "source": str(source),
        "frames": frames,
        "valid": valid,
        "invalid": dict(problems),
        "out": str(out),
    }


def _origin(source: Path) -> Origin | None:
    try:
        return origin_of(source)
    except InputError as error:
        _log.warning("%s %s is measured without its recording's clock and events.", error, source)
        return None


def _origin_warnings(origin: Origin, meter: Meter) -> list[str]:
    used = {"--mm-per-px": ("mm_per_px", meter.mm_per_px), "--roi": ("roi", meter.region)}
    unused = [
        f"{flag} {','.join(map(str, np.ravel(origin.header[key])))}"
        for flag, (key, now) in used.items()
        if origin.header.get(key) and not now
    ]
    advice = f"To measure it as it was recorded, add {' '.join(unused)}."
    return [*origin.notes, *[advice] * bool(unused)]


def _check_free(out: Path, plan: Plan) -> None:
    check_free(out)
    for name, wanted in (OVERLAY, plan.overlay), (DIAGNOSTICS, plan.diagnostics):
        if wanted and os.path.lexists(out / name):
            raise InputError(f"{out} already holds {name}, which is kept. Give a new folder.")


def _with_shape(frames: Iterator[Frame], source: Path) -> tuple[Iterator[Frame], tuple[int, ...]]:
    """Return the frames, and the shape of the first that is whole."""
    ahead = []
    for frame in frames:
        ahead.append(frame)
        if frame.image is not None:
            return chain(ahead, frames), frame.image.shape
    raise InputError(f"No picture in {source} could be read. They are damaged, or not 8 or 16 bit.")


def _size_warning(source: Path, plan: Plan, width: int, height: int) -> list[str]:
    if plan.rig_size_px is None or plan.rig_size_px == (width, height):
        return []
    rig_width, rig_height = plan.rig_size_px
    return [
        f"{source} is {width} x {height} pixels, but the rig's camera is {rig_width} x "
        f"{rig_height}. Check that the rig's scale, region and erased circles hold for it."
    ]


OVERLAY, DIAGNOSTICS = "overlay.webm", "diagnostics.csv"
_STEPS = ("binary_threshold", "c_value", "block_size", "clusters", "cluster_area_px2", "inpainted")


class Overlay:
    """A video of every frame with its fit. A damaged frame is black."""

    def __init__(self, folder: Path, meter: Meter, shape: tuple[int, ...]) -> None:
        self._video, self._meter = WebmWriter(folder / OVERLAY), meter
        self._black = np.zeros(shape, np.uint8)

    def add(self, seen: Observation) -> None:
        assert seen.measurement is not None
        image = self._black if seen.image is None else seen.image
        meter, note = self._meter, f"frame {seen.sample.frame}"
        picture = draw(image, seen.measurement, meter.region, meter.erase, note)
        self._video.add(picture, seen.sample.time_s)

    def close(self) -> None:
        self._video.close()


class Diagnostics:
    """A table of the saccade trace and, from the threshold segmenter, of its steps."""

    def __init__(self, folder: Path, meter: Meter, stills: bool) -> None:
        self._meter, self._stills = meter, stills
        self._threshold = meter.settings.segmenter == "threshold"
        steps = (*_STEPS, "warnings") if self._threshold else ()
        columns = ("time_s", "frame", "saccade_x_px", "saccade_y_px", *steps)
        self._table = Table(folder / DIAGNOSTICS, columns)
        self._center_px = (math.nan, math.nan)
        self._waiting: list[tuple[list[str], list[str]]] = []
        self._begun = False

    def add(self, seen: Observation) -> None:
        assert seen.measurement is not None
        fit = None if self._stills else seen.measurement.ellipse
        center_px = (fit.center_x_px, fit.center_y_px) if fit else (math.nan, math.nan)
        moves_px = [Saccade(pair)[1] for pair in zip(self._center_px, center_px, strict=True)]
        steps = _step_cells(self._meter.diagnostics) if self._threshold else []
        self._waiting.append(([f"{seen.sample.time_s:.6f}", str(seen.sample.frame)], steps))
        if self._begun:  # the first row waits, since it repeats the second's move
            self._write(["" if math.isnan(move) else f"{move:.3f}" for move in moves_px])
        self._center_px, self._begun = center_px, True

    def close(self) -> None:
        try:
            self._write(["", ""])
            self._table.sync()
        finally:
            self._table.close()

    def _write(self, moves: list[str]) -> None:
        for when, steps in self._waiting:
            self._table.add([*when, *moves, *steps])
        self._waiting.clear()


def _step_cells(steps: Mapping[str, Any]) -> list[str]:
    numbers = ["" if steps.get(name) is None else f"{steps[name]:.7g}" for name in _STEPS]
    return [*numbers, "; ".join(steps.get("warnings", ()))]
