"""Writes a recording as it goes, so that what is on disk always opens."""

from __future__ import annotations

import contextlib
import csv
import errno
import functools
import io
import json
import os
import platform
from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib import metadata
from pathlib import Path
from types import TracebackType
from typing import Any

from appliance import __version__
from appliance.core.atomic import write_whole
from appliance.core.errors import InputError
from appliance.recording.format import EVENT_COLUMNS, EVENTS, FORMAT_VERSION, HEADER, SAMPLES

_LIBRARIES = ("numpy", "opencv-python-headless", "av", "ai-edge-litert", "tflite-runtime")
_BUFFER_CHARACTERS = 1 << 16


def check_free(folder: Path) -> None:
    """Raise InputError if `folder` cannot take a new recording."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the recording.")
    if any(os.path.lexists(folder / name) for name in (HEADER, SAMPLES, EVENTS)):
        raise InputError(f"{folder} already holds a recording, which is kept. Give a new folder.")


@functools.cache
def library_versions() -> dict[str, str]:
    """Return what this process runs on. The first call reads many files."""
    versions = {"pupilbox": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


class Table:
    """A new CSV file that grows by whole rows.

    `drafts` are rows that are not final. They end the file until a flush finds them changed.
    """

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._file = path.open("xb", buffering=0)
        self._began_at = path.resolve()
        self._linked = self._has_a_name()  # some network drives count no links
        self._waiting = io.StringIO()
        self._csv = csv.writer(self._waiting, lineterminator="\n")
        self.columns = columns
        self.rows = self.saved_rows = 0
        self.drafts: Sequence[Sequence[str]] = []
        self._drafted = b""
        self._csv.writerow(columns)
        self.flush()

    def add(self, cells: Sequence[str]) -> None:
        self._csv.writerow(cells)
        self.rows += 1
        if self._waiting.tell() > _BUFFER_CHARACTERS:
            self.flush()

    def flush(self) -> None:
        """Hand the waiting rows to the system. On a full disk, leave no part of a row."""
        data = self._take_waiting()
        self._csv.writerows(self.drafts)
        drafted = self._take_waiting()
        if not data and drafted == self._drafted:
            return
        size = self._file.tell() - len(self._drafted)
        if self._drafted:
            self._file.seek(size)
            self._file.truncate()
        data, self._drafted = data + drafted, drafted
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError:
            self.rows = self.saved_rows  # the rest are gone, and no later flush may count them
            self._drafted = b""
            self._file.seek(size)
            self._file.truncate()
            raise
        self.saved_rows = self.rows

    def sync(self) -> None:
        """Make the rows so far survive a power cut."""
        self.flush()
        os.fsync(self._file.fileno())
        if self._linked and not self._has_a_name():
            raise OSError(errno.ENOENT, "its files were deleted")

    def _take_waiting(self) -> bytes:
        data = self._waiting.getvalue().encode(errors="replace")
        self._waiting.seek(0)
        self._waiting.truncate()
        return data

    def moved_to(self) -> Path | None:
        """Return the file's new path if it was renamed, where the system can tell."""
        with contextlib.suppress(OSError, ValueError):
            descriptor = self._file.fileno()
            now = Path(f"/proc/self/fd/{descriptor}").readlink()
            if now != self._began_at and os.path.samestat(now.stat(), os.fstat(descriptor)):
                return now
        return None

    def _has_a_name(self) -> bool:
        return os.fstat(self._file.fileno()).st_nlink > 0

    def close(self) -> None:
        self._file.close()


class RecordingWriter:
    """A new recording. It stays marked incomplete until `close` says otherwise."""

    def __init__(
        self, folder: Path, about: Mapping[str, Any], sample_columns: Sequence[str]
    ) -> None:
        check_free(folder)
        self.folder = self._began_in = folder
        self._header = {
            "format_version": FORMAT_VERSION,
            "complete": False,
            "start_time": datetime.now().astimezone().isoformat(timespec="milliseconds"),
            "versions": library_versions(),
            **about,
        }
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.samples = Table(folder / SAMPLES, sample_columns)
            self.events = Table(folder / EVENTS, EVENT_COLUMNS)
            self.update()
        except OSError as error:
            message = (
                f"No recording can be made in {folder} ({error.strerror}). Give another folder."
            )
            raise InputError(message) from error

    def _follow(self) -> None:
        """Find the folder again, since someone may rename it while it is being written."""
        now = self.samples.moved_to()
        self.folder = now.parent if now else self._began_in

    def update(self, **facts: Any) -> None:
        """Add facts to `recording.json`. The file is swapped whole, so it is never half written."""
        self._header.update(facts)
        self._follow()
        write_whole(self.folder / HEADER, f"{json.dumps(self._header, indent=2)}\n".encode())

    def sync(self) -> None:
        """Make the rows so far survive a power cut."""
        self._follow()
        self.samples.flush()  # a slow sync of one file must not keep the other in this process
        self.events.sync()
        self.samples.sync()

    def close(self, complete: bool = True, **facts: Any) -> None:
        """Save what waits, and say whether the recording ended cleanly with nothing lost."""
        try:
            self.sync()
            self.update(
                complete=complete, samples=self.samples.rows, events=self.events.rows, **facts
            )
        finally:
            self.samples.close()
            self.events.close()

    def __enter__(self) -> RecordingWriter:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close(complete=error is None)
