"""Runs the daemon in a terminal or under systemd: what `run` and `demo` share."""

from __future__ import annotations

import contextlib
import gc
import math
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from appliance.box.console import Console
from appliance.box.devices import build_devices
from appliance.box.ownership import owning_devices
from appliance.box.realtime import real_time
from appliance.box.reload import Reloader
from appliance.box.services import attached
from appliance.box.settings import Settings
from appliance.box.signals import safe_ctrl_z, stop_on_signals
from appliance.box.systemd import find_supervisor, log_to_journal
from appliance.config import installed
from appliance.core.errors import AddressError, RunError
from appliance.daemon.daemon import Daemon
from appliance.daemon.devices import Devices
from appliance.daemon.disk import Mounts
from appliance.daemon.recorder import Recorder
from appliance.recording.writer import check_free
from appliance.services.control import ControlServer
from appliance.services.web.app import create_app
from appliance.services.web.server import PageServer
from hw.clock import MonotonicClock
from hw.ownership import OwnedError


@dataclass(kw_only=True)
class Server:
    """Runs a daemon, and after each reload another. `out` applies to the first alone."""

    video: Path | None = None
    devices: Devices | None = None
    seconds: float | None
    port: int | None
    out: Path | None
    subject: Mapping[str, str] | None = None
    socket_path: Path | None = None
    wait_for_devices: bool = False
    to_stderr: bool = False

    def run(self, settings: Settings) -> tuple[Daemon | None, Recorder | None]:
        """Check everything, then arm if there is an `out`, and run. Return the last daemon."""
        if self.out is not None:
            check_free(self.out)
        self._clock, self._reloader = MonotonicClock(), Reloader(settings)
        self._supervisor = find_supervisor()
        self._journal = bool(self._supervisor) and log_to_journal()
        self._end_s: float | None = None
        self._mounts = Mounts()  # a reload must not forget where the data disk was
        self._recorder: Recorder | None = None
        sys.setswitchinterval(0.0002)  # a listener must hand the interpreter back at once
        try:
            with owning_devices(settings.rig, source=self.video is None):
                pass  # refused before it has a socket, which would confuse commands to the first
            with (
                stop_on_signals(self._reloader.stop),
                contextlib.closing(ControlServer(self._reloader.call, self.socket_path)),
            ):
                daemon = self._reloader.run(self._session)
        except (AddressError, OwnedError) as error:  # systemd retries after status 1, and not 2
            raise RunError(str(error)) if self.wait_for_devices else error from None
        return daemon, self._recorder

    def _session(self, settings: Settings) -> None:
        profile, rig, clock = settings.profile, settings.rig, self._clock
        devices = self.devices or build_devices(profile, rig, clock, self.video)
        daemon = Daemon(profile, rig, devices, clock)
        daemon.profile_path, daemon.rig_path = settings.profile_path, settings.rig_path
        daemon.recordings.disk.mounts = self._mounts
        console = Console(daemon, self.to_stderr, self._journal)
        daemon.listen(console)
        self._reloader.adopt(daemon)
        if self._end_s is not None:  # the daemons before this one must not stay frozen
            gc.unfreeze()
            gc.collect()
        gc.freeze()  # no collection may sweep the imports
        with owning_devices(rig, source=self.video is None), contextlib.ExitStack() as cleanup:
            app = create_app(daemon)
            app.before_request(daemon.loop.gaps.wait)
            page = PageServer(app, rig.page.port if self.port is None else self.port)
            daemon.status_parts["page_url"] = lambda: page.url
            cleanup.callback(page.close)
            cleanup.push(lambda kind, error, traceback: self._tell_page_of_end(daemon, page, error))
            cleanup.callback(console.worker.stop, 2)
            cleanup.push(lambda kind, error, traceback: daemon.close(clean=error is None))
            cleanup.enter_context(safe_ctrl_z(daemon, console.say))
            cleanup.enter_context(attached(daemon))
            end_s = self._open(daemon)
            self._note_rig(settings, daemon)  # only now is it known to be a rig that works
            console.say(f"Status page: {page.url}")
            console.say(self._greeting(daemon))
            console.worker.start()
            self._turn(daemon, end_s)

    def _tell_page_of_end(
        self, daemon: Daemon, page: PageServer, error: BaseException | None
    ) -> None:
        if error is None and not self._reloader.reloading:
            daemon.ended = True
            page.wait_for_viewers()

    def _note_rig(self, settings: Settings, daemon: Daemon) -> None:
        if self._supervisor and settings.rig_path == installed.rig_file().absolute():
            try:
                installed.note_rig_in_use(settings.rig_content)
            except OSError as error:
                daemon.loop.faults.warn(
                    "rig copy",
                    f"The rig file cannot be copied ({error.strerror}), so after a crash outputs "
                    "and light may stay on. Free some space, then reload.",
                )

    def _open(self, daemon: Daemon) -> float:
        """Open the devices, and return when to stop."""
        upgraded = bool(os.environ.get("PUPILBOX_STAY_DISARMED"))  # by scripts/install
        first = self._end_s is None
        out = self.out if first else None
        daemon.open(self.wait_for_devices, first and not upgraded, out, self.subject)
        if self._end_s is None:
            self._end_s = daemon.origin_s + (self.seconds or math.inf)
            if self.out is not None:
                self._recorder = daemon.recorder
            else:
                daemon.recordings.warn_if_cut_off()
        return self._end_s

    def _turn(self, daemon: Daemon, end_s: float) -> None:
        supervisor = self._supervisor
        watching = supervisor.watching(daemon) if supervisor else contextlib.nullcontext()
        with watching, real_time() as daemon.real_time:
            self._reloader.started()
            daemon.run(max(1e-6, round(end_s - daemon.origin_s, 6)))
        if supervisor:
            supervisor.ending(self._reloader.reloading)

    def _greeting(self, daemon: Daemon) -> str:
        state = "Armed" if daemon.loop.armed else "Disarmed"
        if arm := daemon.loop.inputs.arm:
            state = f"Armed by the input '{arm}'"
        if self._supervisor:
            return f"{state}, with the profile {daemon.profile.name}."
        doing = "not recording (--out DIR arms and records)"
        if daemon.recorder:
            doing = f"recording to {self.out}"
        return f"{state}, and {doing}. Ctrl-C stops."
