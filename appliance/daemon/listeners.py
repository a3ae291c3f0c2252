"""How others hear what the loop did, and do their own work, without ever holding it up."""

from __future__ import annotations

import contextlib
import gc
import threading
from collections import deque
from typing import Protocol

from appliance.core.events import TRIGGER_KINDS, Event
from appliance.vision.observation import Observation

FIRED_LATE = "fired late"
"""The reason of a pulse that did go out, but after its deadline."""
_YOUNG_PER_MIDDLE = 3
_PATIENCE_S = 0.01  # with frames further apart than this, few jobs meet one


def is_trigger(event: Event) -> bool:
    """Say whether this is a phase, tonic or control event that fired."""
    return event.accepted and event.kind in TRIGGER_KINDS


def is_routine(event: Event) -> bool:
    """Say whether an event is one of the many that only a recording has use for."""
    if event.kind == "pulse" and event.reason:
        return event.detail in ("frame", "sync")
    return event.kind in ("frame", "sync", "pulse", "ended")


class Listener(Protocol):
    """Receives every sample and event.

    The loop calls it, so both methods must return at once: no disk, network or lock.
    """

    def on_sample(self, observation: Observation) -> None: ...

    def on_event(self, event: Event) -> None: ...


class Gaps:
    """Holds other threads back until the loop has finished a frame.

    Python runs one thread at a time, and measuring a frame hands over that right dozens of times.
    So a job that overlaps a frame delays the trigger by nearly its whole length. One waiting
    thread is released after each frame.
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
        """Let one waiting thread go on. The loop calls this after a frame, and it never waits."""
        # Collected here a little early, garbage is seldom collected in the middle of a frame.
        young, middle, _ = gc.get_count()
        if young > gc.get_threshold()[0] / 2:
            gc.collect(int(middle >= _YOUNG_PER_MIDDLE))
        elif self._waiting:
            with contextlib.suppress(IndexError):
                self._waiting.popleft().release()
