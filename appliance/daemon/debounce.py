"""Turns a line's raw edges into the changes that lasted."""

from __future__ import annotations

import math


class Debouncer:
    """A level counts once it has held for `hold_s`. It is timed at the first edge of its burst."""

    def __init__(self, on: bool, hold_s: float) -> None:
        self.on = self.raw = on
        self._hold_s = hold_s
        self._burst_s = self._edge_s = -math.inf

    def edge(self, on: bool, time_s: float) -> list[tuple[bool, float]]:
        """Take the next raw edge. Return the change, if any, that had lasted until then."""
        if on == self.raw:
            return []
        changes = self.settle(time_s)
        if time_s - self._edge_s >= self._hold_s:
            self._burst_s = time_s
        self.raw, self._edge_s = on, max(time_s, self._edge_s)
        return changes

    def settle(self, now_s: float) -> list[tuple[bool, float]]:
        """Return the change, if any, that has lasted until now."""
        if self.raw == self.on or max(0.0, now_s - self._edge_s) < self._hold_s:
            return []
        self.on = self.raw
        return [(self.on, self._burst_s)]
