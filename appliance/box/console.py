"""Prints triggers, markers and faults in the terminal, or sends them to the journal."""

from __future__ import annotations

import contextlib
import logging
import sys

from appliance.core.events import Event
from appliance.core.textfile import printable
from appliance.core.workers import Mailbox, Worker
from appliance.daemon.daemon import Daemon
from appliance.daemon.listeners import is_routine
from appliance.vision.observation import Observation

_LEVELS = {"fault": logging.ERROR, "warning": logging.WARNING, "overrun": logging.WARNING}
_log = logging.getLogger(__name__)
_log.setLevel(logging.INFO)


class Console:
    """A listener that prints from its own thread, since a terminal can block."""

    def __init__(self, daemon: Daemon, to_stderr: bool, to_journal: bool) -> None:
        self._daemon, self._to_stderr, self._to_journal = daemon, to_stderr, to_journal
        self._events: Mailbox[tuple[float, float | None, Event]] = Mailbox(1000)
        self._printed = False
        self._origin_s: float | None = None
        self.worker = Worker("console", self._print, 0.05)

    def on_sample(self, observation: Observation) -> None:
        pass

    def on_event(self, event: Event) -> None:
        usual = event.reason in ("interval", "warm-up", "disarmed", "inhibited", "fixation")
        if not (usual and event.output) and not is_routine(event):
            origin_s = self._daemon.recordings.origin_s
            self._events.put((self._daemon.shown_s(event.time_s), origin_s, event))

    def say(self, text: str, level: int = logging.INFO) -> None:
        if self._to_journal:
            _log.log(level, "%s", text)
            return
        with contextlib.suppress(OSError):  # the terminal may be gone; the experiment goes on
            print(text, file=sys.stderr if self._to_stderr else sys.stdout, flush=True)

    def _print(self) -> None:
        for time_s, origin_s, event in self._events.take():
            if self._printed and origin_s != self._origin_s:
                start = "box's" if origin_s is None else "recording's"
                self.say(f"Times now count from the {start} start.")
            self._printed, self._origin_s = True, origin_s
            line = f"{time_s:9.3f} s  {event.kind:<12} {_describe(event)}".rstrip()
            self.say(line, _LEVELS.get(event.kind, logging.INFO))


def _describe(event: Event) -> str:
    if event.accepted and event.output:
        delay = "" if event.delay_ms is None else f", {event.delay_ms:.1f} ms after capture"
        code = "" if event.code is None else f" code {event.code}"
        return f"{event.reason.upper() or 'fired'}{code} on '{event.output}'{delay}"
    if event.reason == "unconfirmed":
        return f"the board did not confirm the {event.detail} pulse on '{event.output}'"
    if event.kind in ("request", "timeout"):
        refusal = event.reason and event.kind == "request"
        about = f"{event.detail}, refused: {event.reason}" if refusal else event.detail
        return printable(f"{about or event.reason} (trial {event.trial or 'with no label'})")
    if event.output:
        return f"not fired: {event.reason}"
    return printable(event.detail or event.reason)  # a marker comes from anywhere
