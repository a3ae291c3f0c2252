"""The virtual rig's GPIO lines: outputs that log their edges, and inputs that can be driven."""

from __future__ import annotations

import bisect
import heapq
import itertools
import math
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from hw.boards.board import Edge, Pin
from hw.clock import Clock

_DRIVING = threading.Lock()  # not one for each object, which could then not be sent to the keeper


class InputSpan(NamedTuple):
    """A scripted input is on from `at_s` for `for_s`; or with `rate_hz`, it pulses meanwhile."""

    at_s: float
    for_s: float
    every_s: float | None = None
    rate_hz: float | None = None

    def changes(self) -> Iterator[tuple[float, int]]:
        """Yield each time at which it turns on (+1) or off (-1)."""
        period_s = 1 / self.rate_hz if self.rate_hz else 2 * self.for_s
        for start_s in itertools.count(self.at_s, self.every_s) if self.every_s else [self.at_s]:
            for index in range(math.ceil(round(self.for_s / period_s, 6))):
                on_s = start_s + index * period_s
                yield on_s, 1
                yield min(on_s + period_s / 2, start_s + self.for_s), -1


class VirtualLines:
    """Keeps the outputs' latest edges, and counts every whole pulse.

    Each of `watchers` is told of every edge on an output, as whatever is wired to it would be.
    The inputs follow their `scripts` once `play` is called.
    """

    def __init__(
        self,
        clock: Clock,
        inputs: Sequence[Pin] = (),
        pulled_up: Collection[Pin] = (),
        scripts: Mapping[Pin, Sequence[InputSpan]] | None = None,
    ) -> None:
        self._clock, self._pulled_up, self._scripts = clock, pulled_up, scripts or {}
        self.edges: deque[Edge] = deque(maxlen=20_000)
        self.high: set[Pin] = set()
        self.pulses = 0
        self.watchers: list[Callable[[Edge], None]] = []
        self.levels = {pin: pin in pulled_up for pin in inputs}
        self._first: list[Edge] = []
        self._driven: list[Edge] = []
        self._playing: Iterator[Edge] = iter(())
        self._played_s = -math.inf

    def open(self) -> None:
        self.close()
        self.poll()  # what happened while it was closed shows only in the levels
        self._first = [Edge(pin, high, self._clock.now_s()) for pin, high in self.levels.items()]

    def write(self, pins: Sequence[Pin], high: bool) -> None:
        for pin in pins:
            self.set(pin, high)

    def set(self, pin: Pin, high: bool) -> None:
        """Set one output."""
        self.note(Edge(pin, high, self._clock.now_s()))

    def note(self, edge: Edge) -> None:
        """Take an output's edge, which may have been made in the keeper's process."""
        if edge.high != (edge.pin in self.high):
            self.high ^= {edge.pin}
            self.pulses += not edge.high
            self.edges.append(edge)
            for watcher in self.watchers:
                watcher(edge)

    def drive(self, pin: Pin, high: bool, time_s: float) -> None:
        """Put an edge on an input, from any thread. One in the future is seen when it is due."""
        with _DRIVING:
            bisect.insort(self._driven, Edge(pin, high, time_s), key=lambda edge: edge.time_s)

    def play(self, origin_s: float) -> None:
        """Start the inputs' scripts, with their times counted from `origin_s`."""
        each = [self._scripted(pin, origin_s) for pin in self._scripts]
        self._playing = heapq.merge(*each, key=lambda edge: edge.time_s)

    def poll(self) -> list[Edge]:
        edges, self._first, now_s = self._first, [], self._clock.now_s()
        while self._played_s <= now_s and (edge := next(self._playing, None)):
            self.drive(edge.pin, edge.high, edge.time_s)
            self._played_s = edge.time_s
        with _DRIVING:
            while self._driven and self._driven[0].time_s <= now_s:
                edge = self._driven.pop(0)
                if self.levels.get(edge.pin) != edge.high:
                    self.levels[edge.pin] = edge.high
                    edges.append(edge)
        return edges

    def close(self) -> None:
        self.write(list(self.high), False)

    def _scripted(self, pin: Pin, origin_s: float) -> Iterator[Edge]:
        spells_on = 0  # they may overlap
        for time_s, step in heapq.merge(*(spell.changes() for spell in self._scripts[pin])):
            spells_on += step
            yield Edge(pin, (spells_on > 0) != (pin in self._pulled_up), origin_s + time_s)
