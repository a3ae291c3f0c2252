"""A clock that moves only when told to."""

from __future__ import annotations

from typing import Protocol


class Timer(Protocol):
    """A simulated device that keeps its own time, whatever the program is doing."""

    @property
    def next_s(self) -> float:
        """When it next has something to do."""

    def serve(self) -> None:
        """Do what is due."""


class ManualClock:
    """A Clock for simulated time.

    Sleeping takes no real time, so a run is quick and repeatable. `timers` run meanwhile.
    """

    def __init__(self, start_s: float = 1000.0) -> None:
        self._now_s = start_s
        self.timers: list[Timer] = []

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        end_s = self._now_s + max(0.0, duration_s)
        while due := [(at_s, timer) for timer in self.timers if (at_s := timer.next_s) <= end_s]:
            at_s, timer = min(due, key=lambda pair: pair[0])
            self._now_s = max(self._now_s, at_s)
            timer.serve()
        self._now_s = max(self._now_s, end_s)
