"""Times pulses and trains on plain GPIO lines. It is the working part of the pins' keeper."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

from hw.boards.board import LOW_S, SILENCE_S, Edge, End, Lines, Pin, as_group
from hw.clock import Clock
from hw.errors import DeviceError

_RETRY_S = 0.001
_SHORTEST_GAP_S = 0.0002  # between two pulses of a train that is behind its time


@dataclass
class _Train:
    """A pulse or a train that is under way. `due_s` is the time of its next edge."""

    pins: tuple[Pin, ...]
    width_s: float
    count: int
    period_s: float
    rose_s: float
    write_s: float
    due_s: float
    high: bool = True
    index: int = 0
    pulses: int = 1
    fell_s: float = math.nan
    late_s: float = 0.0
    cut: bool = False
    retry_s: float | None = None

    @property
    def next_s(self) -> float:
        return self.due_s if self.retry_s is None else self.retry_s


class TimedLines:
    """A Board made of Lines. It never sleeps until an edge: call `serve` when `next_s` comes.

    With no `pulse` or `poll` for `silence_s`, it ends whatever is on.
    """

    def __init__(self, lines: Lines, clock: Clock, silence_s: float = SILENCE_S) -> None:
        self._lines, self._clock, self._silence_s = lines, clock, silence_s
        self._trains: list[_Train] = []
        self._ends: list[End] = []
        self._fell_s: dict[Pin, float] = {}
        self._heard_s = math.inf
        self._open = False
        self.failure: DeviceError | None = None

    @property
    def next_s(self) -> float:
        """When `serve` next has something to do."""
        if not (self._open and self._trains):
            return math.inf
        return min(self._heard_s + self._silence_s, *(train.next_s for train in self._trains))

    def open(self) -> str | None:
        warning = self._lines.open()
        self._open, self.failure = True, None
        self._trains.clear()  # any that `close` could not lower, whose end is thus unknown
        return warning

    def pulse(
        self,
        pins: Pin | tuple[Pin, ...],
        width_s: float,
        count: int = 1,
        period_s: float = 0.0,
        deadline_s: float = math.inf,
    ) -> float | None:
        self._hear()
        pins = as_group(pins)
        if any(pin in train.pins for train in self._trains for pin in pins):
            return None
        # Only if the last fall was held up: the two pulses would otherwise look like one.
        free_s = max(self._fell_s.get(pin, -math.inf) for pin in pins) + LOW_S
        if (short_s := free_s - self._clock.now_s()) > 0:
            self._clock.sleep(short_s)
        if (asked_s := self._clock.now_s()) > deadline_s:
            return None
        self._lines.write(pins, True)
        rose_s = self._heard_s = self._clock.now_s()
        self._trains.append(
            _Train(pins, width_s, count, period_s, rose_s, rose_s - asked_s, rose_s + width_s)
        )
        return rose_s

    def cut(self, pin: Pin) -> None:
        for train in list(self._trains):
            if self._open and train.pins[0] == pin:
                self._cut(train)

    def poll(self) -> list[Edge]:
        self._hear()
        return self._lines.poll()

    def ended(self) -> list[End]:
        ends, self._ends = self._ends, []
        return ends

    def close(self) -> None:
        if self._open:
            for train in list(self._trains):
                self._cut(train)
            self._open = False
            self._lines.close()

    def serve(self) -> None:
        """Make the edges that are due. A failure is kept for `pulse` and `poll` to raise."""
        now_s = self._clock.now_s()
        if now_s >= self._heard_s + self._silence_s:
            self._heard_s = math.inf
            for train in list(self._trains):
                self._cut(train)
        for train in [train for train in self._trains if train.next_s <= now_s]:
            (self._fall if train.high else self._rise)(train)

    def _hear(self) -> None:
        if not self._open:
            raise DeviceError("The outputs are not open.")
        self.serve()
        self._heard_s = self._clock.now_s()
        if self.failure:
            raise self.failure

    def _rise(self, train: _Train) -> None:
        # Pulses whose whole period has passed are left out, so that none come in a burst.
        missed = int((self._clock.now_s() - train.rose_s) / train.period_s)
        train.index = max(train.index + 1, missed)
        if train.index >= train.count or self.failure:
            self._cut(train)
            return
        try:
            self._lines.write(train.pins, True)
        except DeviceError as error:
            self.failure = error
            with contextlib.suppress(DeviceError):  # some of a group may have risen
                self._lines.write(train.pins, False)
            self._cut(train)
            return
        now_s = self._clock.now_s()
        train.late_s = max(train.late_s, now_s - train.due_s)
        train.high, train.due_s = True, now_s + train.width_s
        train.pulses += 1

    def _fall(self, train: _Train) -> None:
        try:
            self._lines.write(train.pins, False)
        except DeviceError as error:  # it is tried again, and keeps no other pin high meanwhile
            self.failure, train.retry_s = error, self._clock.now_s() + _RETRY_S
            return
        train.high, train.fell_s, train.retry_s = False, self._clock.now_s(), None
        train.late_s = max(train.late_s, train.fell_s - train.due_s)
        self._fell_s |= dict.fromkeys(train.pins, train.fell_s)
        if train.cut or train.index + 1 >= train.count:
            self._finish(train)
        else:
            next_s = train.rose_s + (train.index + 1) * train.period_s
            train.due_s = max(next_s, train.fell_s + _SHORTEST_GAP_S)

    def _cut(self, train: _Train) -> None:
        last = train.high and train.index + 1 >= train.count
        train.cut |= not (last and train.due_s <= self._clock.now_s())
        (self._fall if train.high else self._finish)(train)

    def _finish(self, train: _Train) -> None:
        self._trains.remove(train)
        duration_s = train.fell_s - train.rose_s
        facts = (train.pulses, train.cut, train.late_s, train.write_s)
        self._ends.append(End(train.pins[0], train.rose_s, duration_s, *facts))
