"""Changes a running box's settings, by closing its daemon and opening another.

These commands name files, so only the control socket offers them, and the page does not.
"""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import Any

from appliance.box.doctor.checkup import check_up
from appliance.box.settings import Settings, check_named_files, check_secrets
from appliance.config import installed
from appliance.core.errors import InputError, RunError
from appliance.daemon.daemon import Daemon
from hw.errors import SetupError

_PATIENCE_S = 25
_KEPT = "The box goes on with its old settings."


def _refuse_in_use(daemon: Daemon) -> None:
    if daemon.state.in_use:
        raise InputError(
            "Settings cannot change while the box is armed or recording. Run "
            "`pupilbox disarm` and `pupilbox record stop` first."
        )


def _stopped_report(status: Mapping[str, Any]) -> list[str]:
    name = status.get("making_report")
    return [f"The report of {name} was stopped. Make it again on the page."] if name else []


class Reloader:
    """Runs one daemon after another, with new settings at each reload.

    `run` takes the main thread. The control socket's threads use `call`.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._daemon: Daemon | None = None
        self._running = threading.Event()
        self._wanted: Settings | None = None
        self._refusal: Exception | None = None
        self._outcome: Future[Exception | None] | None = None
        self._one_at_a_time = threading.Lock()
        self.stopped = False

    @property
    def reloading(self) -> bool:
        """Whether another daemon will follow the one that is ending."""
        return self._wanted is not None and not self.stopped

    def run(self, session: Callable[[Settings], None]) -> Daemon | None:
        """Call `session` with each set of settings in turn, and return the last daemon.

        `session` must call `adopt`, and then `started`.
        """
        while not self.stopped:
            wanted, self._wanted = self._wanted, None
            before, self._settings = self._settings, wanted or self._settings
            try:
                session(self._settings)
            except Exception as error:
                if wanted is None or self._outcome is None or self._wanted:
                    raise  # the new settings had started, or these are the old ones
                self._settings, self._refusal = before, error
                continue
            if self._wanted is None:
                break
        return self._daemon

    def adopt(self, daemon: Daemon) -> None:
        """Take a daemon that is yet to be opened."""
        self._daemon = daemon
        daemon.commands.add("reload", self.reload, page=False)
        daemon.commands.add("settings", self.settings, "reads", page=False)
        daemon.commands.add("checkup", lambda: check_up(daemon), "reads", page=False)
        if self.stopped:
            daemon.stop()

    def started(self) -> None:
        """Let commands reach the daemon, now that it is open."""
        outcome, refusal = self._outcome, self._refusal
        self._outcome = self._refusal = None
        self._running.set()
        if outcome:
            outcome.set_result(refusal)

    def stop(self) -> None:
        """Make `run` return. Safe in a signal handler."""
        self.stopped = True
        if self._daemon:
            self._daemon.stop()

    def call(self, name: str, arguments: Mapping[str, Any], **sender: Any) -> Mapping[str, Any]:
        return self._current().commands.call(name, arguments, **sender)

    def settings(self) -> dict[str, Any]:
        """Return the files in use, their values, and whether the files still say the same."""
        daemon, now, edited, problem = self._current(), self._settings, False, ""
        try:
            if read := now.choice and now.choice.load():
                edited = (read.profile, read.rig) != (daemon.profile, daemon.rig)
                check_secrets(read.rig)
        except InputError as error:
            problem = str(error)
        return {
            "profile": str(now.profile_path or now.profile.name),
            "rig": str(now.rig_path or "virtual") if now.choice else None,
            "profile_values": daemon.profile.model_dump(mode="json"),
            "rig_values": daemon.rig.model_dump(mode="json"),
            "edited": edited,
            "problem": problem,
        }

    def reload(self, profile: str | None = None) -> dict[str, Any]:
        """Read the files again, or take another profile. Return the status once that runs."""
        with self._one_at_a_time:
            daemon = self._current()
            _refuse_in_use(daemon)  # before the reading, which could hold the loop up
            wanted = self._read(profile)
            outcome: Future[Exception | None] = Future()
            before = daemon.status()
            with daemon.recordings.lock, daemon.state.lock:
                _refuse_in_use(daemon)
                self._running.clear()
                self._settings = replace(self._settings, profile=daemon.profile, rig=daemon.rig)
                self._outcome, self._wanted = outcome, wanted
                daemon.stop()
            if refusal := outcome.result():
                raise InputError(" ".join([str(refusal), _KEPT, *_stopped_report(before)]))
            if profile and wanted.profile_path and wanted.choice and wanted.choice.follows_link:
                self._remember(wanted.profile_path)
            notes = _stopped_report(before) + list(wanted.choice.overrides if wanted.choice else ())
            if unsaved := before.get("unsaved"):
                notes.append(f"The page's unsaved changes were dropped: {json.dumps(unsaved)}.")
            return self._current().status() | {"notes": notes}

    def _current(self) -> Daemon:
        if not self._running.wait(_PATIENCE_S) or self._daemon is None:
            raise RunError("The box is still opening its devices. Try again.")
        return self._daemon

    def _read(self, profile: str | None) -> Settings:
        if not (choice := self._settings.choice):
            raise InputError("This box was not started with `pupilbox run`, so it cannot reload.")
        try:
            if profile and choice.follows_link:
                own = replace(choice, profile=str(installed.own_profile(profile)))
                wanted = replace(own.load(), choice=choice)
            else:
                wanted = replace(choice, profile=profile or choice.profile).load()
            # Now: the old settings may name the same file, and could not start again either.
            check_named_files(wanted.profile, wanted.rig)
        except (InputError, SetupError) as error:
            raise InputError(f"{error} {_KEPT}") from error
        return wanted

    @staticmethod
    def _remember(path: Path) -> None:
        try:
            installed.choose_profile(path)
        except OSError as error:
            raise RunError(
                f"The profile is running, but a restart would bring back the old one: "
                f"{installed.profile_link()} cannot be changed ({error.strerror}). Check the disk."
            ) from error
