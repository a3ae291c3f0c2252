"""The virtual rig's board: lines that log their edges."""

from __future__ import annotations

from collections import deque

from hw.board import Edge, Pin
from hw.clock import Clock


class VirtualLines:
    """Keeps the latest edges, and counts every whole pulse."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.edges: deque[Edge] = deque(maxlen=20_000)
        self.high: set[Pin] = set()
        self.pulses = 0

    def open(self) -> None:
        self.close()

    def set(self, pin: Pin, high: bool) -> None:
        if high != (pin in self.high):
            self.high ^= {pin}
            self.pulses += not high
            self.edges.append(Edge(pin, high, self._clock.now_s()))

    def close(self) -> None:
        for pin in list(self.high):
            self.set(pin, False)
