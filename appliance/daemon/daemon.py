"""The box as a whole: it opens the devices, runs the loop, records, and shuts down safely."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from appliance import __version__
from appliance.config.profile import Profile
from appliance.config.rig import Rig
from appliance.daemon.devices import Devices
from appliance.daemon.gaze import GazeCalibrator
from appliance.daemon.listeners import Listener
from appliance.daemon.loop import TURN_S, Loop
from appliance.daemon.monitor import Monitor
from appliance.daemon.operations import Operations
from appliance.daemon.recorder import Recorder
from appliance.daemon.recordings import Recordings
from appliance.daemon.state import STOPPING
from appliance.daemon.trials import Trials
from appliance.daemon.video_recorder import load_encoder
from appliance.recording.writer import library_versions
from appliance.vision.meter import Meter
from appliance.vision.observation import Observation
from hw.cameras.camera import EndOfStreamError
from hw.clock import Clock
from hw.errors import DeviceError

_CATCH_UP_S = 5.0


class Daemon:
    """Joins the loop, its listeners and the commands into one running box.

    One thread calls `open`, `run` and `close`. Any thread may call the rest.
    """

    def __init__(self, profile: Profile, rig: Rig, devices: Devices, clock: Clock) -> None:
        self.profile, self.rig, self.devices, self.clock = profile, rig, devices, clock
        self.loop = Loop(profile, rig, devices, clock)
        self.state, self.commands = self.loop.state, self.loop.commands
        self.monitor = Monitor(clock, lambda: self.recordings.saving)
        self.profile_path: Path | None = None
        self.rig_path: Path | None = None
        """The files that the settings came from; None for what is built in."""
        self.real_time = False
        self.ended = False
        """It has closed cleanly, and no other daemon will follow it."""
        self.recordings = Recordings(self)
        self.origin_s = clock.now_s()
        self._first: Observation | None = None
        self._loop_thread: int | None = None
        self._lock = threading.Lock()
        self.listen(self.monitor)
        self.commands.add("status", self.status, "reads", page=False)
        Operations(self)
        self.trials = Trials(self)
        self.status_parts: dict[str, Callable[[], Any]] = {}
        """Services add their own keys to the status here."""
        GazeCalibrator(self)

    @property
    def meter(self) -> Meter | None:
        """The camera's meter; None with a tracker."""
        return source.meter if (source := self.devices.camera_source) else None

    @property
    def recorder(self) -> Recorder | None:
        """The recording under way."""
        return self.state.recorder

    @property
    def stopping(self) -> bool:
        return self.state.stage == "stopping"

    def listen(self, listener: Listener) -> None:
        """Have the loop tell `listener` of every sample and event."""
        with self._lock:
            self.loop.listeners = (*self.loop.listeners, listener)

    def ignore(self, listener: Listener) -> None:
        """Undo `listen`."""
        with self._lock:
            self.loop.listeners = tuple(one for one in self.loop.listeners if one is not listener)

    def catch_up(self) -> None:
        """Return once the listeners have been told all that has happened so far."""
        turns, until_s = self.loop.turns, time.monotonic() + _CATCH_UP_S
        while self._loop_thread not in (None, threading.get_ident()):
            if self.loop.turns >= turns + 2 or time.monotonic() > until_s:
                return
            time.sleep(0.002)  # real time: this waits for a thread, not for the experiment
        self.loop.announce([])

    def open(
        self,
        wait_for_devices: bool = False,
        may_arm: bool = True,
        record_to: Path | None = None,
        subject: Mapping[str, str] | None = None,
    ) -> None:
        """Open the devices and take a first frame, so that bad input shows before arming.

        With `record_to`, record there from that frame on, and arm. Commands are then taken.
        """
        loop = self.loop
        library_versions()  # what a recording loads would later hold up the loop of an armed box
        if self.rig.storage.video:
            load_encoder()
        loop.outputs.open(wait_for_devices)
        loop.source.open(wait_for_devices)
        while not (self._first or self.stopping or loop.source.part in loop.faults):
            self._first = loop.source.read(TURN_S)
        if not wait_for_devices and (fault := loop.faults.active.get(loop.source.part)):
            raise DeviceError(fault)
        self.origin_s = self._first.sample.time_s if self._first else self.clock.now_s()
        if self.devices.virtual_lines:
            self.devices.virtual_lines.play(self.origin_s)
        if self.profile.pulses and not self.rig.outputs:
            loop.faults.warn("board", "This rig has no board, so no trigger can fire.")
        for doubt in self.profile.doubts:
            loop.faults.warn("profile", doubt)
        self.recordings.disk.check_room()
        self.recordings.disk.worker.start()
        if self.rig.start_armed and may_arm:
            self._arm_at_start("start_armed")
        if record_to and not self.stopping:
            self.trials.stop_with = self.start_recording(record_to, self.origin_s, subject)
            self._arm_at_start("")
        self.state.ready()

    def _arm_at_start(self, why: str) -> None:
        with self.state.lock:
            if not self.state.halts:  # a Disarm that came while the devices opened still holds
                self.loop.set_armed(True, why)

    def run(self, seconds: float | None = None) -> None:
        """Run until `stop`, the end of a video, or `seconds` after the first frame."""
        end_s = self.origin_s + (seconds or math.inf)
        self._loop_thread = threading.get_ident()
        try:
            first, self._first = self._first, None
            self.loop.handle(first)
            with contextlib.suppress(EndOfStreamError):
                while not self.stopping and self.clock.now_s() < end_s:
                    self.loop.turn()
        finally:
            self._loop_thread = None

    def stop(self) -> None:
        """Make `run` return. Safe in a signal handler."""
        self.state.stop()

    def close(self, clean: bool = True) -> None:
        """Lower the outputs first, then finish the recording."""
        loop = self.loop
        with contextlib.ExitStack() as steps:  # each runs even if one before it fails
            steps.callback(loop.source.close)
            steps.callback(self.recordings.disk.worker.stop, 1)
            steps.callback(self.stop_recording, clean)
            steps.callback(lambda: loop.announce(loop.fire_requested()))  # refused, and logged so
            steps.callback(loop.outputs.close)
            self.stop()
            self.state.disarm(STOPPING)
            if clean:
                loop.outputs.finish()

    def start_recording(
        self, folder: Path, origin_s: float | None = None, subject: Mapping[str, str] | None = None
    ) -> Recorder:
        """Record into a new folder, with times counted from `origin_s` or from now."""
        return self.recordings.start(folder, origin_s, subject)

    def stop_recording(self, clean: bool = True) -> None:
        """Finish the recording, if there is one."""
        self.recordings.stop(clean)

    def shown_s(self, time_s: float) -> float:
        """Return a time as the recording has it; with none, from the box's start."""
        origin_s = self.recordings.origin_s
        return round(time_s - (self.origin_s if origin_s is None else origin_s), 6)

    def _ending(self) -> dict[str, Any] | None:
        if not self.ended:
            return None
        last = self.recordings.last
        folder = last and str(last.writer.folder.absolute())
        return {"recording": folder, "problem": last.problem if last else ""}

    def status(self) -> dict[str, Any]:
        """Return the state as plain values."""
        latest, recorder, faults = self.monitor.latest, self.recorder, self.loop.faults.active
        blind, free_mb = self.loop.source.part in faults, self.recordings.disk.free_mb
        settling = self.loop.settling.left_s(self.clock.now_s())
        waiting = blind or "board" in faults
        return {
            "version": __version__,
            "state": "waiting for devices" if waiting else "running",
            "stage": self.state.stage,
            "armed": self.state.armed,
            "real_time": self.real_time,
            "inhibited": self.loop.inputs.inhibited,
            "outputs": list(self.rig.outputs),
            "outputs_on": list(filter(self.loop.outputs.is_on, self.rig.outputs)),
            "code_outputs": self.rig.largest_codes,
            "dropped_by_board": self.loop.outputs.dropped,
            "inputs": self.loop.inputs.levels,
            "ignored_pulses": self.loop.inputs.ignored,
            "profile": self.profile.name,
            "detector": self.profile.phase.detector,
            "source": self.devices.source.name,
            "board": self.rig.board.driver,
            "started_s": self.origin_s,
            "time_s": round(self.clock.now_s() - self.origin_s, 3),
            "pupil": latest.sample.pupil if latest and not blind else None,
            "pupil_unit": self.devices.source.unit,
            "speed_cm_s": latest.sample.speed if latest and not blind else None,
            "level": None if blind else self.loop.decider.level,
            "probabilities": None if blind else self.loop.decider.probabilities,
            "problem": latest.measurement.problem if latest and latest.measurement else "",
            **self.monitor.figures(),
            **self.trials.status(),
            "recording": str(recorder.writer.folder) if recorder else None,
            "this_recording": self.recordings.progress(),
            "settling_s": {kind: round(left_s, 1) for kind, left_s in settling.items()},
            "ended": self._ending(),
            "lost_rows": recorder.lost_rows if recorder else 0,
            "lost_video_frames": recorder.video_recorder.dropped
            if recorder and recorder.video_recorder
            else 0,
            "disk_free_mb": None if free_mb is None else round(free_mb),
            "faults": faults,
            "warnings": self.loop.source.warnings + self.loop.faults.warnings,
            **{key: part() for key, part in self.status_parts.items()},
        }
