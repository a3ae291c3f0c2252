"""Opens a lost device again, off the loop's thread: opening can take seconds."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable

from hw.clock import Clock

RETRY_S = 1.0


class Reopener:
    """Runs `attempt` on a thread of its own, one at a time, with a rest between."""

    def __init__(self, name: str, attempt: Callable[[], None], clock: Clock) -> None:
        self._name, self._attempt, self._clock = name, attempt, clock
        self._thread: threading.Thread | None = None
        self._next_s = -math.inf

    @property
    def busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def try_again(self) -> None:
        """Begin an attempt, if it is time for one."""
        if not self.busy and self._clock.now_s() >= self._next_s:
            self._thread = threading.Thread(target=self._run, name=self._name, daemon=True)
            self._thread.start()

    def wait(self, timeout_s: float | None = None) -> None:
        """Wait for the attempt that is under way, if any."""
        if self._thread is not None:
            self._thread.join(timeout_s)

    def _run(self) -> None:
        try:
            self._attempt()
        finally:
            self._next_s = self._clock.now_s() + RETRY_S
