"""The box as a whole: it opens the devices, runs the loop, records, and shuts down safely."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from appliance import __version__
from appliance.config.profile import Profile
from appliance.config.rig import Rig
from appliance.daemon.cameras import CameraSource
from appliance.daemon.commands import Commands
from appliance.daemon.devices import Devices
from appliance.daemon.listeners import Listener
from appliance.daemon.loop import TURN_S, Loop
from appliance.daemon.monitor import Monitor
from appliance.daemon.recorder import Recorder
from appliance.errors import InputError
from appliance.observation import Observation
from appliance.recording.format import SAMPLE_COLUMNS
from appliance.recording.writer import RecordingWriter, Table
from appliance.vision.meter import Meter
from hw.camera import EndOfStreamError
from hw.clock import Clock
from hw.errors import DeviceError

_PULSE_GRACE_S = 0.25


class Daemon:
    """One thread calls `open`, `run` and `close`. Any thread may call the rest."""

    def __init__(self, profile: Profile, rig: Rig, devices: Devices, clock: Clock) -> None:
        self.profile, self.rig, self.devices, self.clock = profile, rig, devices, clock
        self.loop = Loop(profile, devices.source, devices.board, rig.outputs, clock)
        self.monitor = Monitor(clock)
        self.recorder: Recorder | None = None
        self.origin_s = clock.now_s()
        self._first: Observation | None = None
        self._stopping = False
        self._lock = threading.RLock()
        self._lost_before = 0
        self.listen(self.monitor)
        self.commands = Commands()
        self.commands.add("status", self.status)
        self.status_parts: dict[str, Callable[[], Any]] = {}
        """Services add their own keys to the status here."""

    @property
    def meter(self) -> Meter | None:
        """The camera's meter; None with a tracker."""
        return self.devices.source.meter if isinstance(self.devices.source, CameraSource) else None

    def listen(self, listener: Listener) -> None:
        """Have the loop tell `listener` of every sample and event."""
        with self._lock:
            self.loop.listeners = (*self.loop.listeners, listener)

    def open(self, wait_for_devices: bool = False) -> None:
        """Open the devices and take a first frame, so that bad input shows before arming."""
        self.loop.outputs.open(wait_for_devices)
        self.loop.source.open(wait_for_devices)
        while not (self._first or self._stopping or "camera" in self.loop.faults.active):
            self._first = self.loop.source.read(TURN_S)
        if not wait_for_devices and (fault := self.loop.faults.active.get("camera")):
            raise DeviceError(fault)
        self.origin_s = self._first.sample.time_s if self._first else self.clock.now_s()

    def run(self, seconds: float | None = None) -> None:
        """Run until `stop`, the end of a video, or `seconds` after the first frame."""
        end_s = self.origin_s + (seconds or math.inf)
        self.loop.handle(self._first)
        self._first = None
        with contextlib.suppress(EndOfStreamError):
            while not self._stopping and self.clock.now_s() < end_s:
                self.loop.turn()

    def stop(self) -> None:
        """Make `run` return. Safe in a signal handler."""
        self._stopping = True

    def close(self, clean: bool = True) -> None:
        """Lower the outputs first, then finish the recording."""
        with contextlib.ExitStack() as steps:  # each runs even if one before it fails
            steps.callback(self.stop_recording, clean)
            steps.callback(self.loop.announce, [])
            steps.callback(self.loop.source.close)
            steps.callback(self.loop.outputs.close)
            self.loop.set_armed(False, "stopping")
            if clean:  # a pulse that was logged as fired should not be cut to nothing
                self.clock.sleep(min(_PULSE_GRACE_S, self.loop.outputs.busy_for_s()))

    def start_recording(self, folder: Path, origin_s: float | None = None) -> Recorder:
        """Record into a new folder, with times counted from `origin_s` or from now."""
        with self._lock:
            if self.recorder:
                raise InputError(
                    f"The box is recording to {self.recorder.writer.folder}. Stop that first."
                )
            now_s = self.clock.now_s()
            origin_s = round(now_s, 6) if origin_s is None else origin_s
            began = datetime.now().astimezone() - timedelta(seconds=now_s - origin_s)
            about = {
                "command": "run",
                "start_time": began.isoformat(timespec="milliseconds"),
                "start_monotonic_s": origin_s,
                "source": self.devices.source.name,
                **self.devices.source.about(),
                "profile": self.profile.model_dump(mode="json"),
                "rig": self.rig.model_dump(mode="json"),
            }
            writer = RecordingWriter(folder, about, SAMPLE_COLUMNS + self.devices.source.columns)
            self.loop.faults.clear("recording")
            self._lost_before = self.monitor.lost_frames
            self.recorder = Recorder(writer, origin_s, self._recording_failed)
            self.listen(self.recorder)
            return self.recorder

    def stop_recording(self, clean: bool = True) -> None:
        """Finish the recording, if there is one."""
        with self._lock:
            recorder, self.recorder = self.recorder, None
            self.loop.listeners = tuple(one for one in self.loop.listeners if one is not recorder)
            if recorder:
                with contextlib.suppress(OSError):  # the recorder reports a full disk itself
                    self._save_virtual_edges(recorder)
                recorder.close(clean, lost_frames=self.monitor.lost_frames - self._lost_before)

    def status(self) -> dict[str, Any]:
        """Return the state as plain values."""
        latest, recorder, faults = self.monitor.latest, self.recorder, self.loop.faults.active
        waiting = "camera" in faults or "board" in faults
        return {
            "version": __version__,
            "state": "waiting for devices" if waiting else "running",
            "armed": self.loop.armed,
            "profile": self.profile.name,
            "detector": self.profile.phase.detector,
            "source": self.devices.source.name,
            "board": self.rig.board.driver,
            "time_s": round(self.clock.now_s() - self.origin_s, 3),
            "pupil": latest.sample.pupil if latest and "camera" not in faults else None,
            "pupil_unit": self.devices.source.unit,
            "problem": latest.measurement.problem if latest and latest.measurement else "",
            **self.monitor.figures(),
            "recording": str(recorder.writer.folder) if recorder else None,
            "lost_rows": recorder.lost_rows if recorder else 0,
            "faults": faults,
            "warnings": self.loop.source.warnings,
            **{key: part() for key, part in self.status_parts.items()},
        }

    def _recording_failed(self, message: str) -> None:
        # A trigger that no file records is worse than none.
        self.loop.set_armed(False, "the recording failed")
        self.loop.faults.set("recording", message)

    def _save_virtual_edges(self, recorder: Recorder) -> None:
        if lines := self.devices.virtual_lines:
            table = Table(recorder.writer.folder / "virtual_board.csv", ("time_s", "pin", "high"))
            with contextlib.closing(table):
                for edge in list(lines.edges):
                    if (time_s := edge.time_s - recorder.origin_s) >= 0:
                        table.add((f"{time_s:.6f}", str(edge.pin), str(int(edge.high))))
                table.flush()
