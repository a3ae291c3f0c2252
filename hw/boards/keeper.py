"""The pins' keeper: a small process that owns the GPIO outputs and times their pulses.

It goes on when the daemon is held up, and lowers everything when the daemon falls silent or dies.
It imports little, so that it starts quickly. `keeper_board.py` is the daemon's end.
"""

from __future__ import annotations

import base64
import contextlib
import gc
import json
import math
import pickle
import select
import signal
import socket
from typing import Any

from hw.boards.board import Edge
from hw.boards.timer import TimedLines
from hw.clock import MonotonicClock
from hw.errors import DeviceError, SetupError

# A whole service or terminal may be signalled. The keeper must outlast the daemon, and it ends
# when the daemon's end of the link closes.
_IGNORED = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)
_LAST_SEND_S = 1.0


class Link:
    """Carries lists as lines of JSON over a socket, and never waits."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self.socket = end
        self.closed = False
        self._part = b""

    @staticmethod
    def encode(*message: Any) -> bytes:
        return json.dumps(message).encode() + b"\n"

    def receive(self) -> list[list[Any]]:
        """Return the messages that have arrived. `closed` is set once no more can come."""
        data = self._part
        try:
            while chunk := self.socket.recv(65536):
                data += chunk
            self.closed = True
        except BlockingIOError:
            pass
        except OSError:
            self.closed = True
        *lines, self._part = data.split(b"\n")
        return [json.loads(line) for line in lines]


class _Keeper:
    def __init__(self, link: Link) -> None:
        self._link, self._clock = link, MonotonicClock()
        self._timer: TimedLines | None = None
        self._unsent = b""

    def run(self) -> None:
        link = self._link
        try:
            while not link.closed:
                wait_s = (self._timer.next_s if self._timer else math.inf) - self._clock.now_s()
                writers = [link.socket] if self._unsent else []
                select.select([link.socket], writers, [], min(max(0.0, wait_s), 60))
                orders = link.receive()
                # Orders that were still on their way when the daemon died would have no row.
                for order in [] if link.closed else orders:
                    self._carry_out(*order)
                self._serve()
        finally:
            if self._timer:
                self._timer.close()
                self._serve()
            link.socket.settimeout(_LAST_SEND_S)
            with contextlib.suppress(OSError):
                link.socket.sendall(self._unsent)

    def _carry_out(self, name: str, *values: Any) -> None:
        timer = self._timer
        try:
            if name == "open":
                self._open(*values)
            elif timer and name == "pulse":
                pins, *rest = values
                if (rose_s := timer.pulse(tuple(pins), *rest)) is not None:
                    self._say("rose", pins[0], rose_s)
            elif timer and name == "cut":
                timer.cut(*values)
            elif timer and name == "ping":
                timer.poll()
                self._say("pong")
        except (DeviceError, SetupError) as error:
            self._say("failed", str(error), isinstance(error, SetupError))

    def _open(self, pickled: str, report_edges: bool) -> None:
        lines = pickle.loads(base64.b64decode(pickled))  # only the daemon holds the other end
        if report_edges:
            lines.watchers.append(self._report_edge)
        timer = TimedLines(lines, self._clock)
        warning = timer.open()
        self._timer = timer
        gc.freeze()  # no collection may sweep the imports in mid-pulse
        self._say("ready", warning)

    def _report_edge(self, edge: Edge) -> None:
        self._say("edge", edge.pin, edge.high, edge.time_s)

    def _serve(self) -> None:
        if self._timer:
            if not self._link.closed:
                self._timer.serve()
            for end in self._timer.ended():
                self._say("ended", *end)
        if self._unsent:
            with contextlib.suppress(OSError):  # full for now; or closed, which `receive` will see
                self._unsent = self._unsent[self._link.socket.send(self._unsent) :]

    def _say(self, *message: Any) -> None:
        self._unsent += Link.encode(*message)


def main() -> None:
    """Serve the daemon, whose socket is this process's standard input."""
    for number in _IGNORED:
        signal.signal(number, signal.SIG_IGN)
    _Keeper(Link(socket.socket(fileno=0))).run()
