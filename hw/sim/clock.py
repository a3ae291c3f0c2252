"""A clock that moves only when told to."""

from __future__ import annotations


class ManualClock:
    """A Clock for simulated time. Sleeping takes no real time, so a run is quick and repeatable."""

    def __init__(self, start_s: float = 1000.0) -> None:
        self._now_s = start_s

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(0.0, duration_s)
