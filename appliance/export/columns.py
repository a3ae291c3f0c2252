"""What a recording's columns mean, for formats that describe themselves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from appliance.export.stored import numeric_columns
from appliance.recording.format import Recording

SIDES = ("left", "right")
_MEANINGS = {
    "frame": ("n/a", "The source's frame number. A step of more than 1 is a lost frame."),
    "video_frame": ("n/a", "This sample's picture in the recording's video, counted from 0."),
    "valid": ("n/a", "1 if the pupil was seen, else 0."),
    "diameter_px": ("px", "The fitted pupil's diameter; missing if the sample is invalid."),
    "diameter_mm": ("mm", "The fitted pupil's diameter; missing if the sample is invalid."),
    "area_px2": ("px^2", "The area of the ellipse as the camera sees it."),
    "center_x_px": ("px", "The ellipse's centre, from the image's left."),
    "center_y_px": ("px", "The ellipse's centre, from the image's top."),
    "major_px": ("px", "The full length of the ellipse's long axis."),
    "minor_px": ("px", "The full length of the ellipse's short axis."),
    "angle_deg": ("deg", "The long axis's angle, turning from +x towards +y."),
    "eye_prob": ("n/a", "The network's probability that an eye is in view."),
    "blink_prob": ("n/a", "The network's probability of a blink."),
    "visible_fraction": ("n/a", "The share of the pupil's area in view."),
    "confidence": ("n/a", "How far to trust the measurement, from 0 to 1."),
    "error_fraction": ("n/a", "The likely error of the size, as a share of it."),
    "glint_x_px": ("px", "The corneal reflection's centre, from the image's left."),
    "glint_y_px": ("px", "The corneal reflection's centre, from the image's top."),
    "motion": ("n/a", "The face's motion energy, from the grey levels of two frames."),
}
_TARGETS = "The gaze, calibrated on targets: right of and above the screen's centre."
_RADIUS = (
    "The eye's rotation from its resting position, from a stated radius and not checked: towards "
    "the right and the top of the camera's image."
)
_IMAGE = (
    "The pupil's centre in the camera's image, not the gaze. Pixel (0, 0) is the top left one; "
    "x grows to the right and y downwards."
)


@dataclass(frozen=True)
class Column:
    """One column of a recording, with its unit and meaning.

    `unit` is px, mm or deg, perhaps with ^2; or n/a, unknown, or the recording's own word. `values`
    is an array, or a `StoredColumn`.
    """

    values: Any
    unit: str
    meaning: str


@dataclass(frozen=True)
class Contents:
    """A recording's numbers by their role. `position` is x and y, if there are any."""

    pupil: Column
    position: Column | None
    others: dict[str, Column]


def contents(recording: Recording) -> Contents:
    """Sort a recording's columns."""
    samples, header = recording.samples, recording.header
    measure, unit = (header.get(f"pupil_{fact}", "unknown") for fact in ("measure", "unit"))
    pupil = Column(
        samples.pupil.to_numpy(float),
        f"{unit}^2" if measure == "area" and unit in ("px", "mm") else unit,
        f"The pupil's {'size' if measure == 'unknown' else measure}, as the detector saw it.",
    )
    numbers = numeric_columns(recording)
    position, used = None, ["time_s", "pupil"]
    if {"gaze_x", "gaze_y"} <= {*samples}:
        used += ["gaze_x", "gaze_y"]
        gaze = samples[used[2:]].to_numpy(float)
        position = Column(gaze, header.get("gaze_unit", "unknown"), _gaze_meaning(header))
    elif {"center_x_px", "center_y_px"} <= {*numbers}:
        centre = np.column_stack([numbers["center_x_px"][:], numbers["center_y_px"][:]])
        centre[samples.valid != 1] = np.nan
        position = Column(centre, "px", _IMAGE)
    meanings = _MEANINGS | {"speed": (header.get("speed_unit", "unknown"), "The running speed.")}
    for side in SIDES:
        meanings[f"pupil_{side}"] = pupil.unit, f"The pupil's diameter on the image's {side}."
    others = {
        name: Column(values, *meanings.get(name, ("unknown", "As recorded.")))
        for name, values in numbers.items()
        if name not in used
    }
    return Contents(pupil, position, others)


def _gaze_meaning(header: dict[str, Any]) -> str:
    if "view" not in header:  # which only our own camera gives
        return "The tracker's own gaze."
    return _RADIUS if (header.get("gaze_calibration") or {}).get("radius_px") else _TARGETS


def each_eye(recording: Recording) -> list[Contents]:
    """Return one eye's numbers, or those of the eyes on the image's left and right.

    The position and the other columns go with the eye that they were measured on.
    """
    whole, samples = contents(recording), recording.samples
    if "pupil_left" not in samples or "pupil_right" not in samples:
        return [whole]
    lead, eyes = (recording.header.get("view") or {}).get("eye", "left"), []
    for side in SIDES:
        size = samples[f"pupil_{side}"].to_numpy(float)
        pupil = Column(size, whole.pupil.unit, f"The pupil's diameter on the image's {side}.")
        if side != lead:
            eyes.append(Contents(pupil, None, {"frame": whole.others["frame"]}))
            continue
        others = {k: v for k, v in whole.others.items() if k not in ("pupil_left", "pupil_right")}
        eyes.append(Contents(pupil, whole.position, others | {"pupil_followed": whole.pupil}))
    return eyes


def eye_of(recording: Recording) -> str | None:
    """Return "left" or "right" if the recording says which, or its tracker was asked for one."""
    tracker = (recording.header.get("rig") or {}).get("tracker") or {}
    eye = recording.header.get("eye") or ("gaze_x" in recording.samples and tracker.get("eye"))
    return str(eye) if eye in ("left", "right") else None


def provenance(recording: Recording) -> dict[str, Any]:
    """Return what made the data. The rig and the source are left out: they name hosts and paths."""
    keys = ("command", "complete", "versions", "model_sha256", "mm_per_px", "roi", "eye", "profile")
    more = ("gaze_calibration", "motion_roi", "motion_energy")
    return {key: recording.header[key] for key in keys + more if key in recording.header}


def version_of(recording: Recording) -> str:
    return f"pupilbox {recording.header.get('versions', {}).get('pupilbox', '')}".strip()
