"""The loop: sample, phase, gate, trigger. It touches no disk or network and waits for nobody."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

from appliance.config.profile import Profile
from appliance.daemon.faults import Faults
from appliance.daemon.listeners import Listener
from appliance.daemon.outputs import Outputs
from appliance.daemon.sources import Source, Supervised
from appliance.observation import Observation
from appliance.phase.decider import Decider
from appliance.phase.events import Event
from appliance.phase.gate import Conditions
from hw.board import Board, Pin
from hw.clock import Clock

TURN_S = 0.05  # the longest wait for a sample, so that stopping and supervision stay prompt


class Loop:
    """One thread calls `turn`. Any thread may `post`, `set_armed` or swap `listeners`."""

    def __init__(
        self, profile: Profile, source: Source, board: Board, pins: dict[str, Pin], clock: Clock
    ) -> None:
        self._clock = clock
        self._posted: deque[Event] = deque()
        self._decider, self._pulses = Decider(profile), profile.pulses
        self.faults = Faults(clock, self.post)
        self.source = Supervised(source, clock, self.faults, self.post)
        self.outputs = Outputs(board, pins, clock, self.faults)
        self.listeners: tuple[Listener, ...] = ()
        self.armed = False

    def post(self, event: Event) -> None:
        """Have the loop pass an event to the listeners."""
        self._posted.append(event)

    def set_armed(self, armed: bool, why: str = "") -> None:
        """Takes effect at once, even for a frame that is being measured."""
        if armed != self.armed:
            self.armed = armed
            self.post(Event(self._clock.now_s(), "armed" if armed else "disarmed", detail=why))

    def turn(self) -> None:
        """Wait briefly for a sample, and deal with it."""
        self.handle(self.source.read(TURN_S))

    def handle(self, observation: Observation | None) -> None:
        """Fire what a sample calls for; only then tell the listeners."""
        self.outputs.poll()
        events: list[Event] = []
        if observation is not None:
            sample = observation.sample
            now = Conditions(self.armed, age_s=self._clock.now_s() - sample.time_s)
            events = [self._fire(event) for event in self._decider.step(sample, now)]
            for listener in self.listeners:
                listener.on_sample(observation)
        self.announce(events)

    def announce(self, events: list[Event]) -> None:
        """Tell the listeners of these events and of the posted ones, in order of time."""
        events = events + [self._posted.popleft() for _ in range(len(self._posted))]
        for event in sorted(events, key=lambda event: event.time_s):
            for listener in self.listeners:
                listener.on_event(event)

    def _fire(self, event: Event) -> Event:
        now_s, reason = max(self._clock.now_s(), event.time_s), event.reason
        if event.accepted:
            # Asked again at the last moment: the process may have been held up since the gate.
            if self._decider.gate.too_late(now_s - event.time_s):
                reason = "late"
            elif not self.armed:
                reason = "disarmed"
            else:
                reason = self.outputs.fire(event.output, self._pulses[event.kind].width_ms)
                # Stamped after the write, so that a logged delay is never too small.
                now_s = max(self._clock.now_s(), now_s)
        return replace(event, time_s=now_s, accepted=not reason, reason=reason)
