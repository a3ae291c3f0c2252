"""Lets other threads do their work between frames.

Python runs one thread at a time, and measuring a frame hands over that right dozens of times. So
a job that overlaps a frame delays the trigger by nearly its whole length.
"""

from __future__ import annotations

import contextlib
import threading
from collections import deque

_PATIENCE_S = 0.01  # with frames further apart than this, few jobs meet one


class Gaps:
    """Holds other threads back until the loop has finished a frame.

    One waiting thread is released after each frame.
    """

    def __init__(self) -> None:
        self._waiting: deque[threading.Lock] = deque()

    def wait(self) -> None:
        """Wait until a frame has just been dealt with, but not for long."""
        turn = threading.Lock()
        turn.acquire()
        self._waiting.append(turn)
        if not turn.acquire(timeout=_PATIENCE_S):
            with contextlib.suppress(ValueError, IndexError):  # its turn came just then
                self._waiting.remove(turn)

    def begin(self) -> None:
        """For the loop, when it has dealt with a frame. It never waits."""
        if self._waiting:
            with contextlib.suppress(IndexError):
                self._waiting.popleft().release()
