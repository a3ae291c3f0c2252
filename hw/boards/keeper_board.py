"""A Board made of GPIO lines whose outputs belong to the pins' keeper, a process of its own."""

from __future__ import annotations

import base64
import contextlib
import math
import pickle
import select
import socket
import subprocess
import sys
from collections.abc import Callable

from hw.boards.board import Edge, End, Lines, Pin, as_group
from hw.boards.keeper import Link
from hw.clock import MonotonicClock
from hw.errors import DeviceError, SetupError

MAX_LATE_S = 0.25
"""The keeper drops an order that takes longer than this to reach it, whatever its deadline."""

# It finds its modules where this process found them, and never in the working folder.
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from hw.boards.keeper import main; main()"
_START_S, _STOP_S = 30.0, 2.0
_ANSWER_S = 0.001  # the keeper usually answers sooner, and waiting leaves it a processor
_PING_S = 0.05
_MOST_UNANSWERED = 20  # pings, so that time for which this process was stopped does not count


class KeeperBoard:
    """The daemon's side of the pins' keeper.

    `outputs` is pickled for the keeper to open. `inputs` stay here, so that none is heard late.
    `on_start` is given each new keeper's process id. `on_edge` hears the edges of virtual outputs.
    """

    def __init__(
        self,
        outputs: Lines,
        inputs: Lines | None = None,
        on_start: Callable[[int], object] | None = None,
        on_edge: Callable[[Edge], None] | None = None,
    ) -> None:
        self._outputs, self._inputs = outputs, inputs
        self._on_start, self._on_edge = on_start, on_edge
        self._clock = MonotonicClock()
        self._link: Link | None = None
        self.process: subprocess.Popen[bytes] | None = None
        self._rises: list[Edge] = []
        self._ends: list[End] = []
        self._failure: DeviceError | SetupError | None = None
        self._warning: str | None = None
        self._ready = False
        self._pinged_s, self._unanswered = -math.inf, 0

    def open(self) -> str | None:
        self.close()
        self._rises, self._failure, self._ready, self._unanswered = [], None, False, 0
        try:
            link = self._start()
            pickled = base64.b64encode(pickle.dumps(self._outputs)).decode()
            self._send("open", pickled, self._on_edge is not None)
            until_s = self._clock.now_s() + _START_S
            while not self._ready:
                if not self._wait(link, until_s):
                    raise DeviceError("The pins' keeper did not start. Lighten the load.")
                self._live()
            return (self._inputs.open() if self._inputs else None) or self._warning
        except BaseException:
            self.close()
            raise

    def pulse(
        self,
        pins: Pin | tuple[Pin, ...],
        width_s: float,
        count: int = 1,
        period_s: float = 0.0,
        deadline_s: float = math.inf,
    ) -> float | None:
        link, pins, sent_s = self._live(), as_group(pins), self._clock.now_s()
        self._send("pulse", pins, width_s, count, period_s, min(deadline_s, sent_s + MAX_LATE_S))
        while self._wait(link, sent_s + _ANSWER_S):
            for rise in self._rises:
                if rise.pin == pins[0] and rise.time_s >= sent_s:
                    self._rises.remove(rise)
                    return rise.time_s
        return None

    def cut(self, pin: Pin) -> None:
        self._send("cut", pin)

    def poll(self) -> list[Edge]:
        if self._link:
            self._read(self._link)
        rises, self._rises = self._rises, []
        if rises and self._failure:  # pulses that did fire are told first, the failure next time
            return rises
        self._live()
        if (now_s := self._clock.now_s()) >= self._pinged_s + _PING_S:
            self._pinged_s, self._unanswered = now_s, self._unanswered + 1
            if self._unanswered > _MOST_UNANSWERED:
                self._failure = DeviceError("The pins' keeper has stopped answering.")
            self._send("ping")
        return rises + (self._inputs.poll() if self._inputs else [])

    def ended(self) -> list[End]:
        ends, self._ends = self._ends, []
        return ends

    def close(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            with contextlib.suppress(OSError):
                link.socket.shutdown(socket.SHUT_WR)
            stuck = self._unanswered > _MOST_UNANSWERED
            until_s = self._clock.now_s() + (0 if stuck else _STOP_S)
            while self._wait(link, until_s):
                pass
            link.socket.close()
        if self.process is not None:
            self.process.kill()  # it has released the pins by now, or it never will
            self.process.wait()
            self.process = None
        if self._inputs:
            self._inputs.close()

    def _start(self) -> Link:
        ours, theirs = socket.socketpair()
        self._link = Link(ours)
        try:
            # In a session of its own, Ctrl-C and Ctrl-Z at the terminal do not reach it.
            self.process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *sys.path],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
        except OSError as error:
            raise DeviceError(f"The pins' keeper cannot be started ({error.strerror}).") from error
        finally:
            theirs.close()
        if self._on_start:
            self._on_start(self.process.pid)
        return self._link

    def _live(self) -> Link:
        link = self._link
        if self._failure or link is None:
            raise self._failure or DeviceError("The outputs are not open.")
        return link

    def _send(self, *message: object) -> None:
        """Send a message in one write, so that those of two threads cannot mix."""
        link, data = self._link, Link.encode(*message)
        with contextlib.suppress(OSError):
            if link and link.socket.send(data) == len(data):
                return
        raise self._failure or DeviceError("The pins' keeper takes no more orders.")

    def _wait(self, link: Link, until_s: float) -> bool:
        """Read what the keeper says next. Return False if it is too late, or it has ended."""
        left_s = until_s - self._clock.now_s()
        if link.closed or left_s <= 0:
            return False
        select.select([link.socket], [], [], left_s)
        self._read(link)
        return True

    def _read(self, link: Link) -> None:
        for name, *values in link.receive():
            self._unanswered = 0
            if name == "rose":
                self._rises.append(Edge(values[0], True, values[1]))
            elif name == "ended":
                self._ends.append(End(*values))
            elif name == "edge" and self._on_edge:
                self._on_edge(Edge(*values))
            elif name == "ready":
                self._ready, self._warning = True, values[0]
            elif name == "failed":
                self._failure = self._failure or (SetupError if values[1] else DeviceError)(
                    values[0]
                )
        if link.closed and not self._failure:
            self._failure = DeviceError("The pins' keeper has ended. Was it killed?")
