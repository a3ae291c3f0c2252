"""What a detector is, and what it claims."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from appliance.core.events import Sample


@dataclass(frozen=True)
class Candidate:
    """A detector's claim about the latest sample. Unless `ready`, it is warming up.

    `again` repeats a claim that was just refused, so a second refusal needs no row in the log.
    """

    kind: str
    ready: bool = True
    again: bool = False
    confidence: float | None = None


class Detector(Protocol):
    """Turns samples into candidate events."""

    def step(self, sample: Sample) -> list[Candidate]:
        """Take the next sample. Times always rise."""

    def taken(self, kind: str) -> None:
        """Learn that a candidate from the latest sample has used up the gate's interval."""
