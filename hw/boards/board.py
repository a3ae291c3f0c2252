"""What a trigger board is, and the timer that makes one out of plain GPIO lines."""

from __future__ import annotations

import contextlib
import math
import threading
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from hw.clock import Clock
from hw.errors import DeviceError

LOW_S = 0.001
"""The least time low that still gives the next pulse an edge."""
_RETRY_S = 0.001

Pin = int | str
"""A line's number, or on a Jetson its name."""


@dataclass(frozen=True)
class Edge:
    """A change of level on a pin, timed on the injected clock."""

    pin: Pin
    high: bool
    time_s: float


class Board(Protocol):
    """All but `close` raise DeviceError when the board is gone; it can be opened again."""

    def open(self) -> None:
        """Claim the pins and drive the outputs low. This may take seconds."""

    def pulse(self, pin: Pin, width_s: float) -> float | None:
        """Raise `pin` now and return at once. It falls by itself.

        Return when it rose; or None if the board stamps that itself, for `poll` to give.
        """

    def poll(self) -> list[Edge]:
        """Return, without waiting, the edges that the board has stamped since the last call.

        The first call after `open` begins with the level of each input.
        """

    def close(self) -> None:
        """Drive the outputs low and release them. Safe at any time."""


@runtime_checkable
class Dimmer(Protocol):
    """A board with a PWM output."""

    def set_level(self, level: float) -> None:
        """Set it, from 0 to 1, and return at once."""


class Lines(Protocol):
    """Lines with no timer of their own. They raise DeviceError."""

    def open(self) -> None:
        """Claim the lines, low."""

    def set(self, pin: Pin, high: bool) -> None: ...

    def poll(self) -> list[Edge]:
        """Return the inputs' edges, as `Board.poll` does."""

    def close(self) -> None: ...


class TimedLines:
    """A Board made of Lines. A thread ends each pulse, so the caller never waits for one."""

    def __init__(self, lines: Lines, clock: Clock) -> None:
        self._lines, self._clock = lines, clock
        self._changed = threading.Condition()
        self._ends_s: dict[Pin, float] = {}
        self._fell_s: dict[Pin, float] = {}
        self._failure: DeviceError | None = None
        self._timer: threading.Thread | None = None

    def open(self) -> None:
        self._lines.open()
        self._failure = None
        self._timer = threading.Thread(target=self._keep_time, name="pulse timer", daemon=True)
        self._timer.start()

    def pulse(self, pin: Pin, width_s: float) -> float:
        with self._changed:
            self._end_due()
            if self._failure or self._timer is None:
                raise self._failure or DeviceError("The outputs are not open.")
            # Only if the timer was held up: the two pulses would otherwise look like one.
            if (short_s := self._fell_s.get(pin, -math.inf) + LOW_S - self._clock.now_s()) > 0:
                self._clock.sleep(short_s)
            self._lines.set(pin, True)
            rose_s = self._clock.now_s()  # before the timer wakes, which can hold this thread up
            self._ends_s[pin] = rose_s + width_s
            self._changed.notify()
        return rose_s

    def poll(self) -> list[Edge]:
        with self._changed:
            self._end_due()
            if self._failure:
                raise self._failure
        return self._lines.poll()

    def close(self) -> None:
        with self._changed:
            timer, self._timer = self._timer, None
            for pin in self._ends_s:
                with contextlib.suppress(DeviceError):
                    self._lines.set(pin, False)
            self._ends_s.clear()
            self._changed.notify()
        if timer is not None:
            timer.join()
            self._lines.close()

    def _end_due(self) -> None:
        now_s = self._clock.now_s()
        for pin in [pin for pin, end_s in self._ends_s.items() if end_s <= now_s]:
            try:
                self._lines.set(pin, False)
                self._fell_s[pin] = self._clock.now_s()
                del self._ends_s[pin]
            except DeviceError as error:
                self._failure = error

    def _keep_time(self) -> None:
        with self._changed:
            while self._timer is not None:
                self._end_due()
                if not self._ends_s:
                    self._changed.wait()
                    continue
                left_s = min(self._ends_s.values()) - self._clock.now_s()
                # A pin that would not fall is tried again, and must not keep the others high.
                self._changed.wait(max(left_s, _RETRY_S) if self._failure else left_s)
