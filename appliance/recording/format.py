"""The files and columns of a recording. `docs/reference/recordings.md` explains them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from appliance.core.cells import as_cell
from appliance.core.events import Event, Sample
from appliance.core.trace import Span
from appliance.vision.measurement import Measurement

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1
HEADER, SAMPLES, EVENTS = "recording.json", "samples.csv", "events.csv"
VIDEO, EXCLUDE = "eye.mkv", "exclude.csv"
ALIGNED_TIME = "aligned_time_s"

SAMPLE_COLUMNS = ("time_s", "frame", "valid", "pupil")
VIDEO_COLUMNS = (
    "diameter_px",
    "diameter_mm",
    "area_px2",
    "center_x_px",
    "center_y_px",
    "major_px",
    "minor_px",
    "angle_deg",
    "eye_prob",
    "blink_prob",
    "visible_fraction",
    "confidence",
    "problem",
)
ERROR_COLUMNS = ("error_fraction", "trouble")
GLINT_COLUMNS, GAZE_COLUMNS = ("glint_x_px", "glint_y_px"), ("gaze_x", "gaze_y")
EYE_COLUMNS = ("pupil_left", "pupil_right")
FIRST_EVENT_COLUMNS = (
    "time_s",
    "kind",
    "accepted",
    "reason",
    "output",
    "capture_time_s",
    "delay_ms",
    "frame",
    "detail",
)
"""Every recording has these. Older ones lack the rest of EVENT_COLUMNS."""
EVENT_COLUMNS = (*FIRST_EVENT_COLUMNS, "duration_s", "code", "block", "trial")


def _number(value: float | None, places: int) -> str:
    return "" if value is None else f"{value:.{places}f}"


def sample_cells(sample: Sample, origin_s: float) -> list[str]:
    """Return the cells of SAMPLE_COLUMNS. `pupil` keeps every digit that the detector saw."""
    valid = sample.pupil is not None
    pupil = repr(sample.pupil) if valid else ""
    return [_number(sample.time_s - origin_s, 6), str(sample.frame), str(int(valid)), pupil]


def video_cells(measurement: Measurement) -> list[str]:
    """Return the cells of VIDEO_COLUMNS."""
    m, e = measurement, measurement.ellipse
    shape = (
        (e.area_px2, e.center_x_px, e.center_y_px, e.major_px, e.minor_px, e.angle_deg)
        if e
        else (None,) * 6
    )
    shares = (m.eye_prob, m.blink_prob, m.visible_fraction, m.confidence)
    sizes = [_number(m.diameter_px, 4), _number(m.diameter_mm, 6)]
    return [*sizes, *(_number(value, 3) for value in (*shape, *shares)), m.problem]


def later_columns(both: bool, gaze: bool, motion: bool) -> tuple[str, ...]:
    """Return a camera's newer columns. They come last, since some programs go by place."""
    return (
        ERROR_COLUMNS
        + GLINT_COLUMNS
        + GAZE_COLUMNS * gaze
        + EYE_COLUMNS * both
        + ("motion",) * motion
    )


def later_cells(measurement: Measurement, columns: Sequence[str]) -> list[str]:
    """Return the cells of `later_columns`."""
    m, cells = measurement, []
    if "trouble" in columns:
        cells += [_number(m.error_fraction, 5), m.trouble]
    if "glint_x_px" in columns:
        cells += [_number(value, 3) for value in m.glint_px or (None, None)]
    if "gaze_x" in columns:
        cells += [_number(value, 3) for value in m.gaze_deg or (None, None)]
    if "pupil_left" in columns:
        eyes = m.eyes or (Measurement(), Measurement())
        cells += [_number(eye.pupil, 4 if eye.diameter_mm is None else 6) for eye in eyes]
    if "motion" in columns:
        cells.append(_number(m.motion, 4))
    return cells


def extra_cells(extra: Mapping[str, float | None], columns: Sequence[str]) -> list[str]:
    """Return a tracker's own cells."""
    return ["" if (value := extra.get(name)) is None else repr(value) for name in columns]


def event_cells(event: Event, origin_s: float) -> list[str]:
    """Return the cells of EVENT_COLUMNS."""
    capture_s = None if event.capture_time_s is None else event.capture_time_s - origin_s
    return [
        _number(event.time_s - origin_s, 6),
        event.kind,
        str(int(event.accepted)),
        event.reason,
        event.output,
        _number(capture_s, 6),
        _number(event.delay_ms, 3),
        "" if event.frame is None else str(event.frame),
        as_cell(event.detail),
        _number(event.duration_s, 6),
        "" if event.code is None else str(event.code),
        as_cell(event.block),
        as_cell(event.trial),
    ]


@dataclass(frozen=True)
class Recording:
    """A recording in memory: its header, samples and events.

    `header` is `recording.json`. Empty numbers are NaN, and empty text is "". `notes` says what is
    missing from the files. `excluded` has the spans of `exclude.csv`.
    """

    folder: Path
    header: dict[str, Any]
    samples: DataFrame
    events: DataFrame
    notes: tuple[str, ...] = ()
    excluded: tuple[Span, ...] = ()
