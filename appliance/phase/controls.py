"""Control events, whose times owe nothing to the pupil."""

from __future__ import annotations

import math
import random

from appliance.config.phase import RandomSettings


class RandomTimes:
    """Seeded times, at least `interval_s` apart and otherwise as unforeseeable as can be."""

    def __init__(self, settings: RandomSettings, interval_s: float) -> None:
        self._per_min, self._interval_s = settings.per_min, interval_s
        self._random = random.Random(settings.seed)
        self._started = False
        self.next_s = math.inf

    def due(self, time_s: float) -> bool:
        """Say whether the next time has come, and if so draw the one after."""
        due = time_s >= self.next_s
        if self._per_min and (due or not self._started):
            spare_s = 60 / self._per_min - self._interval_s
            self.next_s = time_s + self._interval_s + self._random.expovariate(1 / spare_s)
            self._started = True
        return due
