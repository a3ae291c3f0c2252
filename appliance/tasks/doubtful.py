"""Finds the frames of a recording that most need a look, and saves them for correction."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import cv2
import numpy as np
from scipy import ndimage

from appliance.core.cells import as_cell
from appliance.core.columns import Columns
from appliance.core.errors import InputError
from appliance.core.own_tables import read_own
from appliance.core.progress import Progress
from appliance.core.trace import Floats, within
from appliance.recording.format import SAMPLES, VIDEO
from appliance.recording.reader import counted, read_excluded, read_header
from appliance.tasks.measure_folder import folder_names
from appliance.vision.measurement import Ellipse, Measurement
from appliance.vision.overlay import to_8_bit
from appliance.vision.view import Image
from hw.media.footage import open_footage

DRAFTS = "drafts.csv"
_SHAPE = tuple(field.name for field in fields(Ellipse))
_COLUMNS = ("diameter_px", "confidence", "problem", "video_frame", *_SHAPE)
_NO_PICTURE = ("damaged frame", "settings changed", "region outside frame")
_AROUND = 7  # frames, against whose median size a jump is judged
_JUMP = 0.1  # a size this far off that median is as doubtful as a confidence of 0
_APART_S = 1.0  # frames nearer than this look alike


@dataclass(frozen=True)
class Doubtful:
    """A frame, what was measured in it, and in a few words why it was chosen."""

    frame: int
    time_s: float
    image: Image
    measurement: Measurement
    why: str


def doubtful_frames(folder: Path, count: int, source: Path | None = None) -> Iterator[Doubtful]:
    """Yield up to `count` frames in order of time, read from `source` or the recorded one."""
    header = read_header(folder)
    rows = read_own(folder / SAMPLES, ("time_s", "frame"), _COLUMNS, counted(header, SAMPLES))
    if not all(name in rows for name in ("diameter_px", "confidence", "problem", *_SHAPE)):
        raise InputError(f"{folder} was not measured from pictures, so it has no frames to show.")
    filmed = "video_frame" in rows
    path = source or (folder / VIDEO if filmed else None)
    if path is None and header.get("command") == "measure":
        path = Path(header.get("source_path") or header.get("source", ""))
    if path is None:
        raise InputError(f"{folder} has no video. To keep one, set storage.video in the rig file.")
    if not path.exists():
        raise InputError(f"{folder} was measured from {path}, which is gone. Give it as --source.")
    places = rows["video_frame"] if filmed else np.arange(len(rows))
    usable = np.isfinite(places) & ~np.isin(rows["problem"], _NO_PICTURE)
    usable &= ~within(rows["time_s"], read_excluded(folder, rows["time_s"]))
    jump = _jumps(rows["diameter_px"]) * (not header.get("stills"))
    wanted = {int(places[row]): row for row in _choose(rows, jump, usable, count)}
    for frame in open_footage(path, need_times=False).frames() if wanted else ():
        if (row := wanted.pop(frame.number, None)) is not None and frame.image is not None:
            yield _doubtful(rows, row, frame.image, jump[row])
        if not wanted:
            return
    if wanted and source:
        raise InputError(f"{source} has fewer frames than {folder}. Is it the right video?")


def _jumps(size: Floats) -> Floats:
    """Return how far each size lies from those around it, as a share of them."""
    jump, seen = np.zeros(len(size)), np.isfinite(size)
    if seen.any():
        jump[seen] = abs(size[seen] / ndimage.median_filter(size[seen], _AROUND, mode="mirror") - 1)
    return jump


def _choose(rows: Columns, jump: Floats, usable: np.ndarray, count: int) -> list[int]:
    """Take turns between doubtful sizes and frames with none, so that blinks do not take all."""
    time_s, valid = rows["time_s"], np.isfinite(rows["diameter_px"])
    doubt = np.fmax(1 - rows["confidence"], jump / _JUMP)
    # A blink is usually rightly refused. Other losses come first, the longest at their middles.
    depth = ndimage.distance_transform_cdt(np.pad(~valid, 1))[1:-1]
    doubt = np.where(valid, doubt, (rows["problem"] != "blink") - 1 / np.maximum(depth, 1))
    apart_s = min(_APART_S, float(np.ptp(time_s)) / (2 * count)) if len(time_s) else 0
    free, chosen = usable.copy(), list[int]()
    while len(chosen) < count and free.any():
        turn = free & (valid == (len(chosen) % 2 == 0))
        row = int(np.where(turn if turn.any() else free, doubt, -np.inf).argmax())
        chosen.append(row)
        free &= abs(time_s - time_s[row]) >= apart_s
        free[row] = False
    return chosen


def _doubtful(rows: Columns, row: int, image: Image, jump: float) -> Doubtful:
    size_px, confidence = float(rows["diameter_px"][row]), float(rows["confidence"][row])
    if np.isnan(size_px):
        why = str(rows["problem"][row]) or "no size"
        measurement = Measurement(why)
    else:
        ellipse = Ellipse(*(float(rows[name][row]) for name in _SHAPE))
        measurement = Measurement(ellipse=ellipse, diameter_px=size_px)
        jumped = not jump / _JUMP < 1 - confidence
        why = f"{100 * jump:.0f} % off its neighbours" if jumped else f"confidence {confidence:.2f}"
    return Doubtful(int(rows["frame"][row]), float(rows["time_s"][row]), image, measurement, why)


def save_drafts(
    folders: Sequence[Path], count: int, out: Path, source: Path | None, progress: Progress
) -> dict[str, int]:
    """Write `images/` and `masks/` as `finetune` reads them. No picture or mask is replaced."""
    if out.is_file():
        raise InputError(f"{out} is a file. Give a folder for the pictures.")
    counts = {"saved": 0, "kept": 0, "empty_masks": 0}
    for folder, name in progress(folder_names(folders).items(), len(folders)):
        for one in doubtful_frames(folder, count, source):
            file = f"{name}_{one.frame:07d}.png"
            if os.path.lexists(out / "images" / file) or os.path.lexists(out / "masks" / file):
                counts["kept"] += 1
                continue
            mask = _mask(one.image.shape, one.measurement.ellipse)
            for part, picture in ("images", to_8_bit(one.image)), ("masks", mask):
                (out / part).mkdir(parents=True, exist_ok=True)
                (out / part / file).write_bytes(cv2.imencode(".png", picture)[1].tobytes())
            draft = "model-labelled" if mask.any() else "empty"
            _list(
                out / DRAFTS, [file, str(folder), str(one.frame), str(one.time_s), one.why, draft]
            )
            counts["saved"] += 1
            counts["empty_masks"] += not mask.any()
    return counts


def _mask(shape: tuple[int, ...], ellipse: Ellipse | None) -> Image:
    if ellipse is None:
        return np.zeros(shape, np.uint8)
    y, x = np.indices(shape)
    unit = cv2.invertAffineTransform(ellipse.from_circle())
    across, along = (row[0] * x + row[1] * y + row[2] for row in unit)
    return np.where(across**2 + along**2 <= 1, 255, 0).astype(np.uint8)


def _list(path: Path, cells: list[str]) -> None:
    with path.open("a", encoding="utf-8", errors="replace", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        if not file.tell():
            table.writerow(["image", "recording", "frame", "time_s", "why", "mask"])
        table.writerow(map(as_cell, cells))
