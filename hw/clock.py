"""The one clock. Everything that needs the time is handed one."""

from __future__ import annotations

import time
from typing import Protocol


class Clock(Protocol):
    """A source of time, in seconds."""

    def now_s(self) -> float:
        """Return the time, which never steps."""

    def sleep(self, duration_s: float) -> None:
        """Let time pass."""


class MonotonicClock:
    """CLOCK_MONOTONIC, on which the kernel also stamps frames and GPIO edges."""

    def now_s(self) -> float:
        return time.monotonic()

    def sleep(self, duration_s: float) -> None:
        if duration_s > 0:
            time.sleep(duration_s)
