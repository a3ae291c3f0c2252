"""Simulated time in which simulated devices act while the program sleeps."""

from __future__ import annotations

from typing import Protocol

from hw.sim.clock import ManualClock


class Timer(Protocol):
    """A simulated device that keeps its own time, whatever the program is doing."""

    @property
    def next_s(self) -> float:
        """When it next has something to do."""

    def serve(self) -> None:
        """Do what is due."""


class SimulatedClock(ManualClock):
    """Serves each of its `timers` that comes due during a sleep."""

    def __init__(self, start_s: float = 1000.0) -> None:
        super().__init__(start_s)
        self.timers: list[Timer] = []

    def sleep(self, duration_s: float) -> None:
        end_s = self._now_s + max(0.0, duration_s)
        while due := [(at_s, timer) for timer in self.timers if (at_s := timer.next_s) <= end_s]:
            at_s, timer = min(due, key=lambda pair: pair[0])
            self._now_s = max(self._now_s, at_s)
            timer.serve()
        self._now_s = max(self._now_s, end_s)
