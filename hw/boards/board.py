"""What the daemon asks of a trigger board, and what a board needs of plain GPIO lines."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

LOW_S = 0.001
"""The least time low that still gives the next pulse an edge."""
SILENCE_S = 0.5
"""A board that hears nothing from the daemon for this long lowers its outputs."""
NO_PULL_RESISTORS = (
    "A Jetson ignores requests for pull-up and pull-down resistors, so an unconnected input "
    "floats. Fit a resistor to each input, as docs/guides/wiring.md shows."
)

Pin = int | str
"""A line's number, or on a Jetson its name."""


@dataclass(frozen=True)
class Edge:
    """A change of level on a pin, timed on the injected clock."""

    pin: Pin
    high: bool
    time_s: float


class End(NamedTuple):
    """What a pulse or a train really did. `pin` is the first of its pins."""

    pin: Pin
    rose_s: float
    duration_s: float
    """From the first rise to the last fall."""
    pulses: int = 1
    cut: bool = False
    """It was ended early: by `cut`, by `close`, or because the daemon fell silent."""
    late_s: float = 0.0
    """How far its worst edge after the first was behind its time."""
    write_s: float = 0.0
    """How long the first write took. The edge was at most this much before `rose_s`."""


class Board(Protocol):
    """A device that fires timed pulses and reports the edges of its inputs.

    `open`, `pulse`, `cut` and `poll` raise DeviceError when it is gone. It can be reopened.
    """

    def open(self) -> str | None:
        """Claim the pins and drive the outputs low, which may take seconds. Return any warning."""

    def pulse(
        self,
        pins: Pin | tuple[Pin, ...],
        width_s: float,
        count: int = 1,
        period_s: float = 0.0,
        deadline_s: float = math.inf,
    ) -> float | None:
        """Raise the pins together now, `count` times, and return at once. The board times the rest.

        Return when they rose; or None if that is not yet known, and `poll` will give it. An
        order that reaches the board too late is dropped, and nothing is heard of it.
        """

    def cut(self, pin: Pin) -> None:
        """End at once the pulse or train whose first pin this is. Any thread may call it."""

    def poll(self) -> list[Edge]:
        """Return, without waiting, the edges that the board has stamped since the last call.

        The first call after `open` begins with the level of each input.
        """

    def ended(self) -> list[End]:
        """Return, once, each end that is known so far. It works on a closed or lost board too."""

    def close(self) -> None:
        """Drive the outputs low and release them. Safe at any time."""


@runtime_checkable
class Dimmer(Protocol):
    """A board with a PWM output."""

    def set_level(self, level: float) -> None:
        """Set it, from 0 to 1, and return at once."""


class Lines(Protocol):
    """GPIO lines, which have no timer of their own. They raise DeviceError."""

    def open(self) -> str | None:
        """Claim the lines, with the outputs low. Return any warning."""

    def write(self, pins: Sequence[Pin], high: bool) -> None:
        """Set outputs, as nearly together as the library can."""

    def poll(self) -> list[Edge]:
        """Return the inputs' edges, as `Board.poll` does."""

    def close(self) -> None: ...


def as_group(pins: Pin | tuple[Pin, ...]) -> tuple[Pin, ...]:
    """Return one pin, or several, as a tuple."""
    return pins if isinstance(pins, tuple) else (pins,)


class LateLevels:
    """Makes edges out of interrupts whose level was read a little after the edge.

    A short pulse is over by then, so it shows as the same level twice. Its second edge may also
    interrupt, so a repeat within `echo_s` of the last interrupt is not another pulse.
    """

    def __init__(self, echo_s: float) -> None:
        self._echo_s = echo_s
        self._last: dict[Pin, Edge] = {}

    def edges(self, read: Edge) -> list[Edge]:
        """Return the edges that one reading stands for. A pin's first is just its level."""
        last, self._last[read.pin] = self._last.get(read.pin), read
        if last is None or last.high != read.high:
            return [read]
        if read.time_s - last.time_s < self._echo_s:
            return []
        return [Edge(read.pin, not read.high, read.time_s), read]
