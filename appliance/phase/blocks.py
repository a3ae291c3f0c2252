"""Follows a profile's blocks, which count from each arming."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from appliance.config.phase import Block
from appliance.core.events import Event
from appliance.phase.gate import TIE_S, Conditions

LAST_BLOCK = "the last block ended"
"""The detail of the row `disarmed` that ends the blocks."""


class Blocks:
    """Says which block a time lies in. One thread calls `follow`, and any may ask."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self._starts_s = [0.0, *accumulate(block.duration_s for block in blocks)]
        self._began_s: float | None = None
        self._logged = 0

    def follow(self, time_s: float, now: Conditions) -> list[Event]:
        """Return a row for each block that has begun since the last call."""
        if not self.blocks or now.disarmed:
            self._began_s = None
            return []
        if self._began_s is None or now.armed_s not in (None, self._began_s):
            self._began_s, self._logged = time_s if now.armed_s is None else now.armed_s, 0
        rows = []
        while self._logged < min(len(self.blocks), self._begun(time_s)):
            block, start_s = self.blocks[self._logged], self._began_s + self._starts_s[self._logged]
            rows.append(_row(block, start_s, block.duration_s))
            self._logged += 1
        return rows

    def rest_from(self, time_s: float) -> list[Event]:
        """Return a row for the rest of the block under way, for a recording that starts in it."""
        began_s, number = self._began_s, self._logged
        if began_s is None or not number:
            return []
        left_s = round(began_s + self._starts_s[number] - time_s, 6)
        return [_row(self.blocks[number - 1], time_s, left_s)] if left_s > 0 else []

    def at(self, time_s: float) -> Block | None:
        """Return the block that a time lies in."""
        begun = self._begun(time_s)
        return self.blocks[begun - 1] if 0 < begun <= len(self.blocks) else None

    def ended_s(self, time_s: float) -> float | None:
        """Return when the last block ended, if it has by this time."""
        began_s, over = self._began_s, self._begun(time_s) > len(self.blocks)
        return began_s + self._starts_s[-1] if over and began_s is not None else None

    def status(self, time_s: float) -> dict[str, Any] | None:
        """Return the block under way and its time left, as plain values."""
        began_s, number = self._began_s, self._begun(time_s)
        if began_s is None or not 0 < number <= len(self.blocks):
            return None
        return {
            "name": self.blocks[number - 1].name,
            "number": number,
            "count": len(self.blocks),
            "left_s": round(began_s + self._starts_s[number] - time_s, 1),
            "fires": self.blocks[number - 1].fire,
        }

    def _begun(self, time_s: float) -> int:
        """Return how many blocks have begun; one more than there are, once the last has ended."""
        began_s = self._began_s
        return 0 if began_s is None else bisect_right(self._starts_s, time_s - began_s + TIE_S)


def _row(block: Block, start_s: float, length_s: float) -> Event:
    return Event(start_s, "block", detail=block.name, duration_s=length_s, block=block.name)
