"""Starts and ends the daemon's recordings."""

from __future__ import annotations

import contextlib
import json
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from appliance.core.errors import InputError
from appliance.daemon.disk import DiskWatch
from appliance.daemon.monitor import counts_since
from appliance.daemon.recorder import Recorder
from appliance.daemon.video_recorder import VideoRecorder
from appliance.recording.format import HEADER, SAMPLE_COLUMNS, VIDEO, later_columns
from appliance.recording.writer import RecordingWriter, Table
from appliance.vision.loading import about_view
from hw.ownership import OwnedError, owner_of, owning

if TYPE_CHECKING:
    from appliance.daemon.daemon import Daemon

_BOARD_PATIENCE_S = 2.0
_DATED = f"{'[0-9]' * 8}-{'[0-9]' * 6}"


def _lock_name(folder: Path) -> str:
    """Return the name of a recording's lock. It uses the inode, since a folder can be renamed."""
    about = folder.stat()
    return f"the recording {about.st_dev}:{about.st_ino}"


class Recordings:
    """Starts and ends recordings, one at a time.

    Any thread but a running loop's may start and stop them.
    """

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._faults = daemon, daemon.loop.faults
        self.lock = threading.RLock()
        self.origin_s: float | None = None
        """What the times count from, while a recorder listens."""
        self.disk = DiskWatch(daemon.rig.storage, self._faults, lambda: self.current)
        self.before_stop: list[Callable[[], None]] = []
        """Each is called before a recording ends, and may wait briefly to post its last events."""
        self._ignored_before: Counter[str] = Counter()
        self._ownership = contextlib.ExitStack()
        self.last: Recorder | None = None
        """The latest that has ended."""
        self._counts_before = daemon.monitor.counts()
        self._subject: dict[str, str] = {}

    @property
    def current(self) -> Recorder | None:
        return self._daemon.state.recorder

    @property
    def saving(self) -> bool:
        """Whether an event that happens now goes into a file."""
        recorder = self.current
        return not (recorder.failure or recorder.ending) if recorder else self.origin_s is not None

    def progress(self) -> dict[str, Any] | None:
        """Return the subject, the length and the counts of the recording under way."""
        if (recorder := self.current) is None:
            return None
        time_s = round(self._daemon.clock.now_s() - recorder.origin_s, 3)
        return {"subject": self._subject, "time_s": time_s, **self._counts()}

    def _counts(self) -> dict[str, Any]:
        return counts_since(self._daemon.monitor.counts(), self._counts_before)

    def start(
        self, folder: Path, origin_s: float | None, subject: Mapping[str, str] | None
    ) -> Recorder:
        with self.lock:
            self._daemon.state.refuse_if_stopping()  # under the lock, which closing also takes
            if self.current and not self.current.failure:
                raise InputError(
                    f"The box is recording to {self.current.writer.folder}. Stop that first."
                )
            if problem := self.disk.mounts.problem(folder):
                raise InputError(f"Nothing is recorded in {folder}, as {problem}. Mount it first.")
            self.stop()
            self._faults.withdraw("cut off")
            daemon = self._daemon
            source, rig = daemon.devices.source, daemon.rig
            own = ("speed",) * bool(daemon.loop.inputs.wheel) + ("video_frame",) * rig.storage.video
            video_recorder = None
            if rig.storage.video:
                video_recorder = VideoRecorder(folder / VIDEO, rig.camera.fps, self._faults)
            if origin_s is None:
                daemon.catch_up()  # what came before the command is no part of it
                origin_s = round(daemon.clock.now_s(), 6)
            recorder = Recorder(
                source.columns, own, origin_s, self._failed, daemon.loop.gaps, video_recorder
            )
            self._ignored_before = Counter(daemon.loop.inputs.ignored)
            self._counts_before, self._subject = daemon.monitor.counts(), dict(subject or {})
            self.origin_s = origin_s
            for row in daemon.loop.decider.blocks.rest_from(origin_s):
                recorder.on_event(row)
            daemon.listen(recorder)
            try:
                about = self._about(origin_s) | ({"subject": dict(subject)} if subject else {})
                self._own(folder)
                columns = SAMPLE_COLUMNS + source.columns + own + self._later_columns()
                about |= {"gaze_unit": "deg"} if daemon.meter and "gaze_x" in columns else {}
                writer = RecordingWriter(folder, about, columns)
            except BaseException:
                daemon.ignore(recorder)
                self._ownership.close()
                self.origin_s = None
                raise
            self._faults.clear("recording")
            for topic in ("video", "video frames", "lost rows"):
                self._faults.withdraw(topic)
            recorder.begin(writer)
            daemon.state.set_recorder(recorder)
            self.disk.check_room()
            return recorder

    def stop(self, clean: bool = True) -> Recorder | None:
        with self.lock:
            daemon, recorder = self._daemon, self.current
            if recorder is None:
                return None
            for finish in self.before_stop:
                finish()
            daemon.catch_up()  # a marker sent just before the stop belongs in the recording
            recorder.end()
            self._await_board(recorder)
            daemon.ignore(recorder)
            daemon.catch_up()  # the loop may have been handing it a row
            with contextlib.suppress(OSError):  # the recorder reports a full disk itself
                self._save_virtual_edges(recorder)
            lost_frames = self._counts()["lost_frames"]
            ignored = dict(Counter(daemon.loop.inputs.ignored) - self._ignored_before)
            view = about_view(daemon.meter) if daemon.meter else {}
            try:
                recorder.close(clean, lost_frames=lost_frames, ignored_pulses=ignored, **view)
            finally:
                self._ownership.close()
                self.origin_s, self.last = None, recorder
                daemon.state.set_recorder(None)
            return recorder

    def _own(self, folder: Path) -> None:
        """Show other boxes that this recording is live, before its header is written."""
        try:
            with contextlib.suppress(OSError):  # the writer says what is wrong with the folder
                folder.mkdir(parents=True, exist_ok=True)
                self._ownership.enter_context(owning(_lock_name(folder)))
        except OwnedError as error:
            raise InputError(f"Another box is recording to {folder}. Try again.") from error

    def warn_if_cut_off(self) -> None:
        """Warn, until the next recording starts, if a crash or a power cut ended the last one."""
        with contextlib.suppress(OSError, ValueError):
            last = max(self._daemon.rig.storage.folder.glob(f"{_DATED}*/{HEADER}"))
            if owner_of(_lock_name(last.parent)) is not None:  # another box is still writing it
                return
            header = json.loads(last.read_bytes())
            if isinstance(header, dict) and "samples" not in header:  # which closing adds
                self._faults.warn(
                    "cut off",
                    f"The last recording, {last.parent.name}, was cut off by a crash or a power "
                    "cut. It opens up to there, and nothing since is recorded. Start a new one.",
                )

    def _await_board(self, recorder: Recorder) -> None:
        """Wait for each pulse's outcome. While the loop turns, it comes within half a second."""
        daemon = self._daemon
        until_s = daemon.clock.now_s() + _BOARD_PATIENCE_S
        while True:
            turns = daemon.loop.turns
            daemon.catch_up()
            stopped = daemon.loop.turns == turns
            if not recorder.awaits_board or stopped or daemon.clock.now_s() > until_s:
                return

    def _later_columns(self) -> tuple[str, ...]:
        """Return the optional columns that this recording needs.

        A fixation window needs the gaze's columns even if the calibration comes later.
        """
        daemon, meter = self._daemon, self._daemon.meter
        if meter is None:
            return ()
        gaze = bool(meter.calibration or daemon.profile.gate.fixation_deg)
        return later_columns(meter.settings.eye == "both", gaze, bool(meter.motion))

    def _about(self, origin_s: float) -> dict[str, Any]:
        daemon = self._daemon
        began = datetime.now().astimezone() - timedelta(seconds=daemon.clock.now_s() - origin_s)
        profile = daemon.profile.seeded()  # a box runs for weeks, and each subject needs its own
        daemon.loop.decider.use_seeds(profile)
        about: dict[str, Any] = {
            "command": "run",
            "start_time": began.isoformat(timespec="milliseconds"),
            "start_monotonic_s": origin_s,
            "source": daemon.devices.source.name,
            **daemon.devices.source.about(),
            "profile": profile.model_dump(mode="json"),
            "rig": daemon.rig.model_dump(mode="json"),
        }
        status = daemon.status()
        about["at_start"] = {key: status[key] for key in ("armed", "inputs", "faults", "warnings")}
        about["at_start"]["faults"].pop("recording", None)  # that was the one before
        if (armed_s := daemon.state.armed_s) is not None and armed_s < origin_s:
            about["at_start"]["armed_s"] = round(armed_s - origin_s, 6)  # blocks count from it
        if daemon.loop.inputs.wheel:
            about["speed_unit"] = "cm/s"
        if daemon.rig.sync.train:
            about["sync_seed"] = daemon.loop.sync.seed
        return about

    def _failed(self, message: str) -> None:
        self._faults.set("recording", message)  # first, as it also bars arming
        self._daemon.state.disarm("the recording failed")

    def _save_virtual_edges(self, recorder: Recorder) -> None:
        if lines := self._daemon.devices.virtual_lines:
            table = Table(recorder.writer.folder / "virtual_board.csv", ("time_s", "pin", "high"))
            with contextlib.closing(table):
                for edge in list(lines.edges):
                    if (time_s := edge.time_s - recorder.origin_s) >= 0:
                        table.add((f"{time_s:.6f}", str(edge.pin), str(int(edge.high))))
                table.flush()
