"""What is wrong just now, in plain words. Each start and end is also an event."""

from __future__ import annotations

from collections.abc import Callable

from appliance.core.events import Event
from hw.clock import Clock


class Faults:
    """Keeps the box's present faults and warnings.

    A fault stops a part from working, and a warning does not. Safe to use from any thread.
    """

    def __init__(self, clock: Clock, post: Callable[[Event], None]) -> None:
        self._clock, self._post = clock, post
        self._active: dict[str, str] = {}
        self._warnings: dict[str, str] = {}

    def __contains__(self, part: str) -> bool:
        return part in self._active

    @property
    def active(self) -> dict[str, str]:
        """The message for each part that has a fault."""
        return self._active.copy()

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.copy().values())

    def set(self, part: str, message: str) -> None:
        if self._active.get(part) != message:
            self._active[part] = message
            self._post(Event(self._clock.now_s(), "fault", reason=part, detail=message))

    def clear(self, part: str) -> None:
        if self._active.pop(part, None) is not None:
            self._post(Event(self._clock.now_s(), "recovered", reason=part))

    def warn(self, topic: str, message: str) -> None:
        """Show a warning. Only its start is logged, so its figures may change."""
        new, self._warnings[topic] = topic not in self._warnings, message
        if new:
            self._post(Event(self._clock.now_s(), "warning", reason=topic, detail=message))

    def withdraw(self, topic: str) -> None:
        if self._warnings.pop(topic, None) is not None:
            self._post(Event(self._clock.now_s(), "recovered", reason=topic))
