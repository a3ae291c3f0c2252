"""Sends the profile's event codes for triggers, shams and markers, one after another."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

from appliance.config.trigger import CodeSettings, Trigger
from appliance.core.events import Event, Sample
from appliance.daemon.outputs import Outputs
from appliance.phase.codes import code_event
from hw.clock import Clock

_LONGEST_WAIT_S = 0.25


class Codes:
    """Queues event codes, and sends each when its pins are free.

    Any thread may call `hear`. A code waits briefly if another is still on the pins.
    """

    def __init__(self, settings: CodeSettings | None, outputs: Outputs, clock: Clock) -> None:
        self._settings, self._outputs, self._clock = settings, outputs, clock
        self._waiting: deque[tuple[Event, float]] = deque()

    def hear(self, event: Event) -> None:
        """Queue the event's code, if it has one."""
        if row := code_event(event, self._settings):
            self._waiting.append((row, self._clock.now_s() + _LONGEST_WAIT_S))

    def step(self, sample: Sample | None, now_s: float) -> list[Event]:
        """Send what can be sent, and return its events."""
        events = []
        while self._settings and self._waiting:
            row, deadline_s = self._waiting[0]
            if self._outputs.is_busy(row.output) and now_s <= deadline_s:
                break
            self._waiting.popleft()
            pulse = Trigger(output=row.output, width_ms=self._settings.width_ms, code=row.code)
            row = replace(row, time_s=now_s)
            events.append(self._outputs.fire(row, pulse, deadline_s))
        return events
