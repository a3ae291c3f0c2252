"""Watches the disk from a thread of its own, since even asking a stalled disk can block."""

from __future__ import annotations

import os
import re
import shutil
import threading
from collections.abc import Callable
from pathlib import Path

from appliance.config.rig import StorageSettings
from appliance.core.workers import Worker
from appliance.daemon.faults import Faults
from appliance.daemon.recorder import Recorder

_EVERY_S = 1.0
_STALLED_CHECKS = 2


def free_mb(folder: Path) -> float | None:
    """Return the room in a folder, or where it would be made; None if that cannot be told."""
    folder = folder.absolute()
    try:
        return (
            shutil.disk_usage(next(f for f in (folder, *folder.parents) if f.exists())).free / 1e6
        )
    except OSError:
        return None


def writable(folder: Path) -> bool:
    """Return whether this user can record in a folder, making it if need be."""
    folder = folder.absolute()
    nearest = next(one for one in (folder, *folder.parents) if os.path.lexists(one))
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()


class Mounts:
    """Notices that a folder's disk is not mounted, so that files would go to the card beneath.

    A folder belongs on a disk if it was seen there before, or if /etc/fstab says so.
    """

    def __init__(
        self, mounted: Path = Path("/proc/self/mounts"), planned: Path = Path("/etc/fstab")
    ) -> None:
        self._mounted, self._planned = mounted, planned
        self._seen: frozenset[Path] = frozenset()

    def problem(self, folder: Path) -> str:
        """Return what is wrong with this folder's disk, or nothing."""
        real = Path(os.path.realpath(folder))
        above = {real, *real.parents} - {Path("/")}
        if not (mounted := _mount_points(self._mounted)):  # this system does not tell
            return ""
        self._seen |= above & mounted
        if missing := above & (self._seen | _mount_points(self._planned)) - mounted:
            return f"the disk at {max(missing)} is not mounted"
        return ""


def _mount_points(table: Path) -> set[Path]:
    """Return the second column of a table in fstab's form, which writes a space as \\040."""
    try:
        rows = [line.split() for line in table.read_bytes().splitlines()]
    except OSError:
        return set()
    names = (row[1] for row in rows if len(row) > 1 and not row[0].startswith(b"#"))
    escape = re.compile(rb"\\([0-3][0-7]{2})")
    return {Path(os.fsdecode(escape.sub(lambda m: bytes([int(m[1], 8)]), one))) for one in names}


class DiskWatch:
    """Watches the disk's room, speed and presence, and stops the video before the disk is full."""

    def __init__(
        self, settings: StorageSettings, faults: Faults, recorder: Callable[[], Recorder | None]
    ) -> None:
        self._settings, self._faults, self._recorder = settings, faults, recorder
        self.free_mb: float | None = None
        self.mounts = Mounts()
        self._rounds, self._still = -1, 0
        self._asking: threading.Thread | None = None
        self.worker = Worker("disk watch", self._watch, _EVERY_S)

    def check_room(self) -> None:
        settings, recorder = self._settings, self._recorder()
        folder = recorder.writer.folder if recorder else settings.folder
        if problem := self.mounts.problem(folder):
            self.free_mb = None
            self._faults.set("disk", f"Nothing can be recorded, as {problem}. Mount it again.")
            if recorder:
                recorder.fail(OSError(0, problem))
            return
        self._faults.clear("disk")
        if recorder or writable(settings.folder):
            self._faults.withdraw("folder")
        else:
            advice = "Set storage.folder to one that the box may write."
            self._faults.warn("folder", f"Nothing can be recorded in {settings.folder}. {advice}")
        free = self.free_mb = free_mb(folder)
        if free is None:
            return
        if free < settings.warn_free_mb:
            self._faults.warn("disk space", f"The disk has only {free:.0f} MB left. Free some.")
        elif free > 1.05 * settings.warn_free_mb:
            self._faults.withdraw("disk space")
        if free < settings.video_stop_free_mb and recorder and recorder.video_recorder:
            recorder.video_recorder.stop("the disk is nearly full")

    def _watch(self) -> None:
        self._check_progress(self._recorder())
        # Apart, or a question that the disk never answers would also hold up the stall's warning.
        if not (self._asking and self._asking.is_alive()):
            self._asking = threading.Thread(target=self.check_room, name="disk room", daemon=True)
            self._asking.start()

    def _check_progress(self, recorder: Recorder | None) -> None:
        rounds = recorder.rounds if recorder else -1
        self._still = self._still + 1 if recorder and rounds == self._rounds else 0
        self._rounds = rounds
        if self._still >= _STALLED_CHECKS:
            message = "The disk has stalled. Triggers go on, and rows are waiting in memory."
            self._faults.warn("disk stalled", message)
        else:
            self._faults.withdraw("disk stalled")
        if recorder and recorder.lost_rows and not recorder.failure:
            self._faults.warn("lost rows", recorder.problem)
