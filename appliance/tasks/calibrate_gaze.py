"""Calibrates the gaze from a recording, and copies the recording with its gaze in degrees."""

from __future__ import annotations

import json
import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from appliance.config.camera import CameraSettings
from appliance.config.gaze import CameraView, GazeCalibration, GlintPattern
from appliance.core.atomic import write_whole
from appliance.core.cells import is_number
from appliance.core.columns import read_columns
from appliance.core.errors import InputError
from appliance.core.own_tables import own_table, read_events, read_own
from appliance.recording import format as layout
from appliance.recording.reader import counted, read_header
from appliance.recording.writer import Table, check_free
from appliance.vision import gaze_fit
from appliance.vision.gaze import gaze_deg
from appliance.vision.gaze_fit import MAX_ERROR_DEG, EyePositions, Fit, Target

_PLACES = ("center_x_px", "center_y_px", *layout.GLINT_COLUMNS)


@dataclass(frozen=True)
class Method:
    """How to calibrate: from targets, unless `drift` or `eye_radius_mm` is given."""

    drift: bool = False
    eye_radius_mm: float | None = None
    glint: bool | None = None
    max_error_deg: float = MAX_ERROR_DEG


@dataclass(frozen=True)
class Calibrated:
    """The result of calibrating from a recording.

    `reusable` is false if the recording ended on another glint than it was calibrated with.
    """

    fit: Fit
    positions: EyePositions
    reusable: bool


def read_targets(path: Path) -> list[Target]:
    """Return the targets in a user's table, in order of time."""
    angles = ("x_deg", "y_deg")
    aliases = {"time_s": ("onset_s",)}
    table = read_columns(path, "table of targets", ("time_s", *angles), (), angles, aliases)
    if not len(table):
        raise InputError(f"{path} has no rows under its header. Add one for each target.")
    rows = zip(*(table[name].tolist() for name in ("time_s", *angles)), strict=True)
    targets = [Target(*row) for row in rows]
    for row, target in enumerate(targets):
        if max(abs(target.x_deg), abs(target.y_deg)) > 90:
            raise InputError(
                f"{table.place(row)}: {target} is no place on a screen. "
                "Give degrees from its centre, and not pixels."
            )
    return sorted(targets)


def calibrate_recording(
    folder: Path, method: Method, targets_path: Path | None, camera: CameraSettings
) -> Calibrated:
    """Calibrate from a recording's markers, or a table. `camera` may give what it lacks."""
    header = read_header(folder)
    positions, recorded = _read(folder, header)
    if positions.view.mm_per_px is None and positions.view.frame_px == (
        camera.width_px,
        camera.height_px,
    ):
        positions = replace(
            positions, view=positions.view.model_copy(update={"mm_per_px": camera.mm_per_px})
        )
    targets: Sequence[Target] = ()
    if targets_path:
        targets = read_targets(targets_path)
    elif not method.eye_radius_mm:
        events = read_events(folder / layout.EVENTS, counted(header, layout.EVENTS))
        marked = events["kind"] == "marker"
        markers = zip(events["time_s"][marked].tolist(), events["detail"][marked], strict=True)
        targets = gaze_fit.marked_targets(markers)
        targets = targets if method.drift else gaze_fit.latest_run(targets)
    whole, positions = positions, positions.one_glint(targets[-1].time_s if targets else math.inf)
    if method.drift:
        fit = gaze_fit.correct_drift(recorded, positions, targets)
    elif method.eye_radius_mm:
        fit = gaze_fit.fit_radius(positions, method.eye_radius_mm, bool(method.glint))
    else:
        fit = gaze_fit.fit_targets(
            positions, targets, method.glint is not False, method.max_error_deg
        )
    had, kept = (np.flatnonzero(np.isfinite(one.places_px[:, 2])) for one in (whole, positions))
    if not fit.calibration.glint or len(had) == len(kept):
        return Calibrated(fit, positions, True)
    first_s, last_s = positions.time_s[kept[[0, -1]]]
    warning = (
        f"The gaze is known only from {first_s:.1f} to {last_s:.1f} "
        "s. Beyond that the glint was lost for so long that the box may have taken another."
    )
    return Calibrated(
        replace(fit, warnings=(*fit.warnings, warning)), positions, had[-1] == kept[-1]
    )


def _read(folder: Path, header: dict[str, Any]) -> tuple[EyePositions, GazeCalibration | None]:
    """Return what the camera saw, and the calibration that the recording began with."""
    if "view" not in header or header.get("stills"):
        raise InputError(
            f"{folder} has no glint: it is from a tracker, a replay, stills or an older pupilbox. "
            "Give a camera's own recording, or measure its video again."
        )
    try:
        view = CameraView.model_validate(header["view"])
        glint = header.get("glint") and GlintPattern.model_validate(header["glint"])
        recorded = header.get("gaze_calibration")
        calibration = GazeCalibration.model_validate(recorded) if recorded else None
    except ValidationError as error:
        raise InputError(f"{folder / layout.HEADER} is damaged. Restore it from a copy.") from error
    own = f"pupil_{view.eye}"  # with both eyes, the centre is a guess while this eye is lost
    required, rows = ("time_s", "pupil", *_PLACES), counted(header, layout.SAMPLES)
    samples = read_own(folder / layout.SAMPLES, required, (own,), rows)
    places_px = np.column_stack([samples[name] for name in _PLACES])
    places_px[np.isnan(samples[own if own in samples else "pupil"])] = np.nan
    return EyePositions(samples["time_s"], places_px, view, glint or None), calibration


def copy_with_gaze(folder: Path, calibrated: Calibrated, out: Path) -> None:
    """Copy a recording into `out`, with `gaze_x` and `gaze_y` by this calibration."""
    check_free(out)
    header, calibration = read_header(folder), calibrated.fit.calibration
    source = own_table(folder / layout.SAMPLES, ("time_s",), counted(header, layout.SAMPLES))
    names = list(dict.fromkeys([*source.names, *layout.GAZE_COLUMNS]))
    x_at, y_at = map(names.index, layout.GAZE_COLUMNS)
    header |= {"gaze_unit": "deg", "gaze_calibration": calibration.model_dump(mode="json")}
    try:
        out.mkdir(parents=True, exist_ok=True)
        for path in folder.iterdir():
            rewritten = path.name in (layout.SAMPLES, layout.HEADER)
            if path.is_file() and not rewritten and not (out / path.name).exists():
                shutil.copyfile(path, out / path.name)
        table = Table(out / layout.SAMPLES, names)
        try:
            for (_, cells), place_px in zip(
                source.rows(), calibrated.positions.places_px, strict=True
            ):
                # A spreadsheet may have saved it with decimal commas.
                cells[:] = [c.replace(",", ".") if "," in c and is_number(c) else c for c in cells]
                cells += [""] * (len(names) - len(cells))
                cells[x_at], cells[y_at] = _gaze_cells(calibration, *place_px.tolist())
                table.add(cells)
            table.sync()
        finally:
            table.close()
        write_whole(out / layout.HEADER, f"{json.dumps(header, indent=2)}\n".encode())
    except OSError as error:
        message = f"No recording can be made in {out} ({error.strerror}). Give another folder."
        raise InputError(message) from error


def _gaze_cells(
    calibration: GazeCalibration, x: float, y: float, glint_x: float, glint_y: float
) -> list[str]:
    glint_px = None if math.isnan(glint_x) else (glint_x, glint_y)
    angles_deg = None if math.isnan(x) else gaze_deg(calibration, (x, y), glint_px)
    return [f"{angle_deg:.3f}" for angle_deg in angles_deg] if angles_deg else ["", ""]
