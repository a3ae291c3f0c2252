"""What systemd is told: that the box is ready, what it is doing, and that its loop still turns."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Callable, Iterator

from appliance.core.workers import Worker
from appliance.daemon.daemon import Daemon
from hw.errors import require

_EVERY_S = 0.5
_RELOAD_US = 60_000_000


class Supervisor:
    """Tells systemd that the box is ready, and feeds its watchdog.

    The loop counts its turns, and `tick` feeds the watchdog only if that count has moved. The loop
    does not send the message itself, because sending can block.
    """

    def __init__(self, notify: Callable[[str], object], watchdog_us: int) -> None:
        self._notify, self._watchdog_us = notify, watchdog_us
        self._turns, self._said = 0, ""

    @contextlib.contextmanager
    def watching(self, daemon: Daemon) -> Iterator[None]:
        """Say that the box is ready, and feed the watchdog until the block ends."""
        self._turns, self._said = daemon.loop.turns, ""
        self._notify(f"READY=1{self._limit(self._watchdog_us)}")
        period_s = min(_EVERY_S, self._watchdog_us / 4e6 or _EVERY_S)
        worker = Worker("watchdog", lambda: self.tick(daemon), period_s)
        worker.start()
        try:
            yield
        finally:
            worker.stop(1)

    def tick(self, daemon: Daemon) -> None:
        turns, self._turns = self._turns, daemon.loop.turns
        if turns != self._turns:
            self._notify("WATCHDOG=1")
        doing = ["Armed" if daemon.loop.armed else "Disarmed"]
        doing += ["recording"] * bool(daemon.recorder)
        said = " ".join([f"{', '.join(doing)}.", *daemon.loop.faults.active.values()])
        if said != self._said:
            self._said = said
            self._notify(f"STATUS={' '.join(said.split())}")  # a new line would be a new message

    def ending(self, reloading: bool) -> None:
        """Tell systemd of a stop or a reload.

        No loop turns during a reload, so the watchdog is given longer.
        """
        self._notify(f"STATUS=Reloading.{self._limit(_RELOAD_US)}" if reloading else "STOPPING=1")

    def _limit(self, limit_us: int) -> str:
        return f"\nWATCHDOG_USEC={limit_us}" if self._watchdog_us else ""


def find_supervisor() -> Supervisor | None:
    """Return a Supervisor, if systemd started this process and waits to hear from it."""
    own = os.environ.get("SYSTEMD_EXEC_PID", str(os.getpid())) == str(os.getpid())
    if not (own and os.environ.get("NOTIFY_SOCKET")):
        return None
    watchdog_us = int(os.environ.get("WATCHDOG_USEC") or 0)
    return Supervisor(require("systemd.daemon", "service").notify, watchdog_us)


def log_to_journal() -> bool:
    """Log to the journal with priorities, if it takes our output. Return whether it does."""
    if not os.environ.get("JOURNAL_STREAM"):
        return False
    handler = require("systemd.journal", "service").JournalHandler(SYSLOG_IDENTIFIER="pupilbox")
    logging.basicConfig(format="%(message)s", handlers=[handler], force=True)
    return True
