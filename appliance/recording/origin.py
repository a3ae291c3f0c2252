"""What a new recording takes over from the one whose `eye.mkv` is measured again."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from appliance.core.cells import as_cell
from appliance.core.columns import Columns
from appliance.core.own_tables import read_events, read_own
from appliance.recording.format import EVENT_COLUMNS, EVENTS, EXCLUDE, HEADER, SAMPLES, VIDEO
from appliance.recording.reader import counted, read_header, shortfalls
from hw.cameras.camera import Frame

_KEPT = ("start_time", "start_monotonic_s", "subject", "eye", "at_start", "speed_unit", "sync_seed")


@dataclass(frozen=True)
class Origin:
    """A live recording. `rows` has the time, frame and speed of each picture in its video."""

    folder: Path
    header: dict[str, Any]
    rows: Columns
    events: Columns
    notes: list[str]

    def about(self, profile: Mapping[str, Any]) -> dict[str, Any]:
        """Return facts for the new header. The triggers were made by the old profile."""
        facts = {key: self.header[key] for key in _KEPT if key in self.header}
        both = {**self.header.get("profile", profile), "vision": profile["vision"]}
        return {**facts, "profile": both, "measured_from": str(self.folder)}

    def timed(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        """Give each picture its row's time and frame. After a crash, the last may have no row."""
        time_s, numbers = self.rows["time_s"], self.rows["frame"]
        shift_s, number = 0.0, -1
        for frame in frames:
            if (row := self._row(self.rows["video_frame"], frame.number)) is not None:
                shift_s, number = time_s[row] - frame.capture_s, int(numbers[row]) - 1
            number += 1
            yield replace(frame, capture_s=float(frame.capture_s + shift_s), number=number)

    def speed_cell(self, frame: int) -> str:
        row = self._row(self.rows["frame"], frame)
        speed = np.nan if row is None else float(self.rows["speed"][row])
        return "" if np.isnan(speed) else repr(speed)

    def event_rows(self) -> Iterator[list[str]]:
        """Yield the cells of EVENT_COLUMNS."""
        for row in range(len(self.events)):
            yield [_cell(self.events[n][row]) if n in self.events else "" for n in EVENT_COLUMNS]

    @staticmethod
    def _row(rising: np.ndarray, value: int) -> int | None:
        row = int(np.searchsorted(rising, value))
        return row if row < len(rising) and rising[row] == value else None


def _cell(value: str | float) -> str:
    return as_cell(value) if isinstance(value, str) else "" if np.isnan(value) else f"{value:.15g}"


def origin_of(video: Path) -> Origin | None:
    """Return the recording that a video belongs to, if it is the box's own."""
    folder = video.parent
    if video.name != VIDEO or not (folder / HEADER).is_file():
        return None
    header = read_header(folder)
    wanted = ("video_frame", "speed")
    rows = read_own(folder / SAMPLES, ("time_s", "frame"), wanted, counted(header, SAMPLES))
    if "video_frame" not in rows:
        return None
    events = read_events(folder / EVENTS, counted(header, EVENTS))
    notes = shortfalls(header, {SAMPLES: len(rows), EVENTS: len(events)})
    filmed = np.isfinite(rows["video_frame"])
    values = {name: column[filmed] for name, column in rows.values.items()}
    return Origin(folder, header, Columns(rows.path, values, rows.lines[filmed]), events, notes)


def side_files(folder: Path) -> list[Path]:
    """Return the files that belong with a recording's events and times, wherever these go."""
    return [
        path
        for path in sorted(folder.iterdir())
        if path.name.lower() == EXCLUDE or path.match("protocol-*.json")
    ]


def copy_side_files(folder: Path, out: Path) -> None:
    """Copy them, but over nothing."""
    for path in side_files(folder):
        if not (out / path.name).exists():
            shutil.copyfile(path, out / path.name)
