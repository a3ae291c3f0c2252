"""Control events, whose times owe nothing to the pupil, and shams."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator

from appliance.config.phase import RandomSettings, ShamSettings, YokedSettings
from appliance.phase.gate import TIE_S

_DECK = 10  # events of one kind among which the shams are shuffled


class RandomTimes:
    """Draws the times of random events: `interval_s` apart, plus an exponential wait."""

    def __init__(self, settings: RandomSettings, interval_s: float) -> None:
        self.settings, self._interval_s = settings, interval_s
        self._random = random.Random(settings.seed)
        self._started = False
        self.next_s = math.inf

    def due(self, time_s: float) -> bool:
        """Say whether the next time has come, and if so draw the one after."""
        due = time_s >= self.next_s
        if self.settings.per_min and (due or not self._started):
            spare_s = 60 / self.settings.per_min - self._interval_s
            self.next_s = time_s + self._interval_s + self._random.expovariate(1 / spare_s)
            self._started = True
        return due

    def wait_s(self) -> float:
        """Draw the wait of a requested event. Time already waited says nothing of the rest."""
        return self._random.expovariate(self.settings.per_min / 60)


class YokedTimes:
    """Another recording's event times, counted from each arming."""

    def __init__(self, settings: YokedSettings) -> None:
        self._times_s = sorted(settings.times_s)
        self._began_s: float | None = None
        self._next = 0
        self.next_s = math.inf

    def due(self, time_s: float, armed: bool) -> list[float]:
        """Return the times that have come. After a gap there may be several."""
        if not armed:
            self._began_s, self.next_s = None, math.inf
            return []
        if self._began_s is None:
            self._began_s, self._next = time_s, -1
            self._advance(time_s)
        found = []
        while time_s >= self.next_s - TIE_S:
            found.append(self.next_s)
            self._advance(self._began_s)
        return found

    def _advance(self, began_s: float) -> None:
        self._next += 1
        left = self._next < len(self._times_s)
        self.next_s = began_s + self._times_s[self._next] if left else math.inf


class Shams:
    """Draws which events are withheld. Each kind has its own sequence, whatever the others do."""

    def __init__(self, settings: ShamSettings) -> None:
        self.settings = settings
        self._orders: dict[str, Iterator[bool]] = {}

    def draw(self, kind: str) -> bool:
        """Say whether the next event of this kind is a sham."""
        if kind not in self._orders:
            order = _shuffled_shams if self.settings.balanced else _independent
            source = random.Random(f"{self.settings.seed} {kind}")
            self._orders[kind] = order(self.settings.share, source)
        return next(self._orders[kind])


def _independent(share: float, source: random.Random) -> Iterator[bool]:
    while True:
        yield source.random() < share


def _shuffled_shams(share: float, source: random.Random) -> Iterator[bool]:
    """Yield shuffled decks that each hold the share. A fraction of a sham goes to the next deck."""
    owed = source.random()
    while True:
        shams, owed = divmod(owed + share * _DECK, 1)
        # Not `shuffle`: only `random()` is promised to give the same numbers in every Python.
        yield from sorted((place < shams for place in range(_DECK)), key=lambda _: source.random())
