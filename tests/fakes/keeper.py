"""The pins' keeper in simulated time, where no second process could share the clock."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterator
from dataclasses import replace

from appliance.box.boards import build_board, build_lines
from appliance.box.devices import build_devices
from appliance.config.profile import Profile
from appliance.config.rig import Rig
from appliance.daemon.devices import Devices
from hw.boards.board import Board, Edge, End, Lines, Pin
from hw.boards.timer import TimedLines
from hw.clock import Clock
from hw.sim.board import VirtualLines
from tests.fakes.clock import SimulatedClock


class SimulatedKeeper:
    """A Board. The clock serves its timer at each edge, however long the daemon sleeps."""

    def __init__(self, lines: Lines, clock: SimulatedClock) -> None:
        self._timer = TimedLines(lines, clock)
        self._lock = threading.RLock()
        self._working = False
        clock.timers.append(self)

    @property
    def next_s(self) -> float:
        # Like the real keeper, it makes no edge while it is held up in making another.
        return math.inf if self._working else self._timer.next_s

    def serve(self) -> None:
        with self._exclusive() as timer:
            timer.serve()

    def open(self) -> str | None:
        with self._exclusive() as timer:
            return timer.open()

    def pulse(
        self,
        pins: Pin | tuple[Pin, ...],
        width_s: float,
        count: int = 1,
        period_s: float = 0.0,
        deadline_s: float = math.inf,
    ) -> float | None:
        with self._exclusive() as timer:
            return timer.pulse(pins, width_s, count, period_s, deadline_s)

    def cut(self, pin: Pin) -> None:
        with self._exclusive() as timer:
            timer.cut(pin)

    def poll(self) -> list[Edge]:
        with self._exclusive() as timer:
            return timer.poll()

    def ended(self) -> list[End]:
        with self._exclusive() as timer:
            return timer.ended()

    def close(self) -> None:
        with self._exclusive() as timer:
            timer.close()

    @contextlib.contextmanager
    def _exclusive(self) -> Iterator[TimedLines]:
        with self._lock:
            before, self._working = self._working, True
            try:
                yield self._timer
            finally:
                self._working = before


def simulated_board(rig: Rig, clock: Clock) -> tuple[Board, VirtualLines | None]:
    """Like `build_board`, but in simulated time a SimulatedKeeper times the pins."""
    if rig.board.driver == "arduino" or not isinstance(clock, SimulatedClock):
        return build_board(rig, clock)
    lines = build_lines(rig, True, True, clock)
    virtual = lines if isinstance(lines, VirtualLines) and rig.board.driver != "none" else None
    return SimulatedKeeper(lines, clock), virtual


def simulated_devices(profile: Profile, rig: Rig, clock: Clock) -> Devices:
    """Like `build_devices`, with a `simulated_board`."""
    board, lines = simulated_board(rig, clock)
    return replace(build_devices(profile, rig, clock), board=board, virtual_lines=lines)
