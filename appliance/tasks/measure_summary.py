"""The table and the page that sum up a folder of measured videos."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
import pandas as pd

from appliance.core.errors import InputError
from appliance.core.progress import Progress
from appliance.core.trace import Floats
from appliance.recording.reader import read_recording, subject_id
from appliance.reports.document import Report, new_figure
from appliance.reports.quality import outline
from appliance.tasks.doubtful import Doubtful, doubtful_frames
from appliance.vision.measurement import Measurement
from appliance.vision.overlay import draw
from hw.errors import SetupError

_WORST, _WORST_FILE = 4, "worst.jpg"
_PICTURE_PX = 320
_SHOWN = ("path", "duration_s", "fps", "valid_percent", "median", "unit", "main_problem")
_COLUMNS = (
    *(
        "path",
        "source",
        "subject",
        "frames",
        "duration_s",
        "fps",
        "valid_percent",
        "longest_loss_s",
    ),
    *("main_problem", "median", "p05", "p95", "unit", "median_confidence", "error"),
)


class TraceOutline(NamedTuple):
    """As much of a trace as a figure can show, and the times at which it had no size."""

    time_s: Floats
    pupil: Floats
    lost_s: Floats
    unit: str
    notes: Sequence[str]


def write_summary(results: Sequence[Mapping[str, Any]], out: Path, progress: Progress) -> Path:
    """Write `summary.csv` and the page, with the worst videos first. Return the page's path."""
    rows, parts = [], {}
    for result in progress(results, len(results)):
        row = {"source": result["source"], "error": result.get("error", "")}
        if "out" in result:
            try:
                figures, parts[Path(result["out"]).name] = _look_at(Path(result["out"]))
                row |= figures
            except InputError as error:
                row["error"] = str(error)
        rows.append(row)
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype({"frames": "Int64"})
    table = table.sort_values("valid_percent", na_position="first", kind="stable")
    report = Report("Measured videos")
    for row in table[table.error != ""].itertuples():
        report.warning(row.error if row.source in row.error else f"{row.source}: {row.error}")
    report.data("summary", table)
    done = table[table.path.notna()]
    report.shown(
        done[list(_SHOWN)], "The videos with the fewest valid frames come first. (summary.csv)"
    )
    for row in done.itertuples():
        trace, worst = parts[row.path]
        report.heading(row.path)
        for note in trace.notes:
            report.warning(note)
        report.figure(None, _figure(trace), "The diameter. Red marks show frames with no size.")
        if worst:
            report.photo(worst, "Its most doubtful frames, with the fit in green.")
        else:
            report.paragraph("Its frames could not be read again.")
    return report.write(out)


def _look_at(folder: Path) -> tuple[dict[str, Any], tuple[TraceOutline, bytes]]:
    """Return a row of the table, and the little that the page shows, so that memory stays small."""
    recording = read_recording(folder, ("problem", "confidence"), small=True)
    samples, header = recording.samples, recording.header
    time_s, pupil = samples.time_s.to_numpy(), samples.pupil.to_numpy()
    seen, counted = np.isfinite(pupil), (samples.problem != "excluded").to_numpy()
    problems = samples.problem[~seen & counted].value_counts()
    lasted_s = 0.0 if header.get("stills") else float(np.ptp(time_s))
    ends = np.flatnonzero(np.diff(~seen & counted, prepend=False, append=False)).reshape(-1, 2)
    losses_s = np.diff(time_s[np.minimum(ends, len(time_s) - 1)])
    low, median, high = np.percentile(pupil[seen], (5, 50, 95)) if seen.any() else [np.nan] * 3
    figures = {
        "path": folder.name,
        "subject": subject_id(header),
        "frames": len(time_s),
        "duration_s": round(lasted_s, 3) if lasted_s else np.nan,
        "fps": round((len(time_s) - 1) / lasted_s, 3) if lasted_s else np.nan,
        "valid_percent": round(100 * seen.sum() / max(1, counted.sum()), 1),
        "longest_loss_s": round(float(losses_s.max(initial=0)), 3) if lasted_s else np.nan,
        "main_problem": problems.index[0] if problems.any() else "",
        "median": round(median, 4),
        "p05": round(low, 4),
        "p95": round(high, 4),
        "unit": header.get("pupil_unit"),
        "median_confidence": round(float(samples.confidence[seen].median()), 3),
    }
    lost_s = time_s[~seen & counted]
    lost_s = lost_s[np.unique(np.round(1000 * lost_s / (lasted_s or 1000)), return_index=True)[1]]
    drawn = TraceOutline(
        *outline(time_s, pupil, 800), lost_s, str(figures["unit"]), recording.notes
    )
    return figures, (drawn, _worst_picture(folder))


def _figure(trace: TraceOutline) -> Any:
    figure, ((axis,),) = new_figure(height_in=1.9)
    axis.plot(trace.time_s, trace.pupil, color="#1b2028", linewidth=0.7)
    bottom = axis.get_xaxis_transform()
    axis.plot(
        trace.lost_s, np.full(len(trace.lost_s), 0.03), "|", color="#b3261e", transform=bottom
    )
    axis.set(xlabel="Time (s)", ylabel=f"Diameter ({trace.unit})")
    return figure


def _worst_picture(folder: Path) -> bytes:
    """Return a picture of the most doubtful frames.

    The picture is kept with the recording, so that a rerun decodes no video again.
    """
    path = folder / _WORST_FILE
    changed = max(one.stat().st_mtime_ns for one in folder.glob("*.[cC][sS][vV]"))
    if path.is_file() and path.stat().st_mtime_ns >= changed:
        return path.read_bytes()
    try:
        tiles = [_tile(one) for one in doubtful_frames(folder, _WORST)]
    except (InputError, SetupError):
        return b""
    if not tiles:
        return b""
    height = max(len(tile) for tile in tiles)
    row = np.hstack(
        [np.pad(t, ((0, height - len(t)), (0, 4), (0, 0)), constant_values=255) for t in tiles]
    )
    picture = cv2.imencode(".jpg", row, (cv2.IMWRITE_JPEG_QUALITY, 85))[1].tobytes()
    with contextlib.suppress(OSError):
        path.write_bytes(picture)
    return picture


def _tile(one: Doubtful) -> np.ndarray:
    scale = _PICTURE_PX / max(one.image.shape)
    size = [max(1, round(scale * side)) for side in one.image.shape[::-1]]
    image = cv2.resize(one.image, size, interpolation=cv2.INTER_AREA)
    if fit := one.measurement.ellipse:
        x_px, y_px = ((scale - 1) * (at_px + 0.5) for at_px in (fit.center_x_px, fit.center_y_px))
        fit = fit.scaled(scale).moved(x_px, y_px)
    shown = Measurement(one.why, fit, one.measurement.diameter_px)
    return draw(image, shown, note=f"{one.time_s:.2f} s")
