"""The virtual rig's board: outputs that log their edges, and inputs that can be driven."""

from __future__ import annotations

import bisect
import threading
from collections import deque
from collections.abc import Callable, Collection, Sequence

from hw.boards.board import Edge, Pin
from hw.clock import Clock


class VirtualLines:
    """Keeps the outputs' latest edges, and counts every whole pulse.

    Each of `watchers` is told of every edge on an output, as whatever is wired to it would be.
    """

    def __init__(
        self, clock: Clock, inputs: Sequence[Pin] = (), pulled_up: Collection[Pin] = ()
    ) -> None:
        self._clock = clock
        self.edges: deque[Edge] = deque(maxlen=20_000)
        self.high: set[Pin] = set()
        self.pulses = 0
        self.watchers: list[Callable[[Edge], None]] = []
        self.levels = {pin: pin in pulled_up for pin in inputs}
        self._first: list[Edge] = []
        self._driven: list[Edge] = []
        self._lock = threading.Lock()

    def open(self) -> None:
        self.close()
        self.poll()  # what happened while it was closed shows only in the levels
        self._first = [Edge(pin, high, self._clock.now_s()) for pin, high in self.levels.items()]

    def set(self, pin: Pin, high: bool) -> None:
        if high != (pin in self.high):
            self.high ^= {pin}
            self.pulses += not high
            self.edges.append(edge := Edge(pin, high, self._clock.now_s()))
            for watcher in self.watchers:
                watcher(edge)

    def drive(self, pin: Pin, high: bool, time_s: float) -> None:
        """Put an edge on an input, from any thread. One in the future is seen when it is due."""
        with self._lock:
            bisect.insort(self._driven, Edge(pin, high, time_s), key=lambda edge: edge.time_s)

    def poll(self) -> list[Edge]:
        edges, self._first, now_s = self._first, [], self._clock.now_s()
        with self._lock:
            while self._driven and self._driven[0].time_s <= now_s:
                edge = self._driven.pop(0)
                if self.levels.get(edge.pin) != edge.high:
                    self.levels[edge.pin] = edge.high
                    edges.append(edge)
        return edges

    def close(self) -> None:
        for pin in list(self.high):
            self.set(pin, False)
