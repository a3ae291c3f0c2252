"""The loop: sample, phase, gate, trigger. It touches no disk or network and waits for nobody."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from appliance.config.profile import Profile
from appliance.config.rig import Rig
from appliance.config.trigger import Trigger
from appliance.core.errors import InputError, RunError
from appliance.core.events import Event, Sample
from appliance.core.workers import Item
from appliance.daemon.codes import Codes
from appliance.daemon.commands import Commands
from appliance.daemon.devices import Devices
from appliance.daemon.faults import Faults
from appliance.daemon.inputs import Inputs
from appliance.daemon.listeners import Gaps, Listener
from appliance.daemon.outputs import Outputs
from appliance.daemon.settling import Settling
from appliance.daemon.sources import SupervisedSource
from appliance.daemon.state import State
from appliance.daemon.sync import Sync
from appliance.phase.decider import Decider
from appliance.phase.gate import Conditions
from appliance.vision.observation import Observation
from hw.clock import Clock

TURN_S = 0.05  # the longest wait for a sample, so that stopping and supervision stay prompt
_BETWEEN_BLOCKS = ("armed", "disarmed", "block")

Part = Callable[[Sample | None, float], list[Event]]
"""Is given the turn's sample, if it has one, and the time. Returns events for the listeners."""


class Loop:
    """Reads each sample, fires the triggers that it calls for, and tells the listeners.

    One thread calls `turn`. Any may `post`, `request_pulse`, use `state` or swap `listeners`.
    """

    def __init__(self, profile: Profile, rig: Rig, devices: Devices, clock: Clock) -> None:
        self._rig, self._clock = rig, clock
        self._posted: deque[Event] = deque()
        self._requests: deque[tuple[Event, Trigger, int, Future[Event]]] = deque()
        self.decider, self._pulses = Decider(profile), profile.pulses
        self._max_delay_s = profile.gate.max_delay_ms / 1000
        self._shown_until_s = -math.inf
        self.faults = Faults(clock, self.post)
        self.state = State(clock, self.faults, self.post)
        self.commands = Commands(self.state, clock)
        part = "tracker" if rig.tracker and devices.camera_source is None else "camera"
        self.source = SupervisedSource(
            devices.source, part, devices.fps, clock, self.faults, self.post
        )
        self.outputs = Outputs(devices.board, rig, clock, self.faults, self.post, self.state.lock)
        self.state.on_halt(lambda why: self.outputs.cut(), lambda: self.outputs.all_ended)
        self._codes = Codes(profile.codes, self.outputs, clock)
        self.inputs = Inputs(
            rig.inputs,
            self.post,
            lambda on, name: self.ask("arm" if on else "disarm", {}, f"input {name}"),
        )
        self.sync = Sync(rig.sync, self.outputs)
        self._parts: list[Part] = [self._codes.step, self.sync.step]
        self._has_blocks = bool(profile.blocks)
        # Other threads make and withdraw requests, so none may come between decision and pulse.
        self._deciding = self.state.lock if profile.gate.on_request else contextlib.nullcontext()
        self.on_decided: Callable[[Event], None] = lambda event: None
        """Hears what became of each of the decider's events, before the listeners do."""
        self.listeners: tuple[Listener, ...] = ()
        self.settling = Settling(profile)
        self.gaps = Gaps()
        self.turns = 0

    @property
    def armed(self) -> bool:
        return self.state.armed

    def post(self, event: Event) -> None:
        """Have the loop pass an event to the listeners."""
        if self._has_blocks and type(event) is Event and event.kind not in _BETWEEN_BLOCKS:
            (event,) = self.decider.in_blocks([event])
        self._posted.append(event)
        self._codes.hear(event)

    def add_part(self, step: Part) -> None:
        """Call `step` on every turn, after the triggers. Add it before the loop runs."""
        self._parts.append(step)

    def set_armed(self, armed: bool, why: str = "") -> None:
        """Arm or disarm on the box's own account. An arm input that is off prevents arming."""
        if not armed:
            self.state.disarm(why)
        elif not self.inputs.arm_is_off:
            self.state.arm(why)

    def ask(self, command: str, arguments: Mapping[str, Any], by: str) -> None:
        """Carry out a quick command for an input line. A refusal is logged as a warning."""
        try:
            self.commands.call(command, arguments, by)
        except (InputError, RunError) as error:
            detail = f"The {by} was refused. {error}"
            self.post(Event(self._clock.now_s(), "warning", reason="inputs", detail=detail))

    def request_pulse(
        self, output: str, width_ms: float, kind: str, detail: str = "", **more: float | None
    ) -> Future[Event]:
        """Have the loop fire and log a pulse within a turn, armed or not.

        `more` are a Trigger's other keys. The event is given once the board has answered.
        """
        trigger = self._rig.trigger(output, width_ms=width_ms, **more)
        done: Future[Event] = Future()
        event = Event(self._clock.now_s(), kind, output=output, detail=detail)
        self._requests.append((event, trigger, self.outputs.cuts[output], done))
        return done

    def turn(self) -> None:
        """Wait briefly for a sample, and deal with it."""
        now_s = self._clock.now_s()
        # The board's reports are read between frames, where they delay no trigger.
        report_s = max(0.0002, self.outputs.report_due_in_s(now_s))
        wait_s = min(TURN_S, report_s, max(0.001, self.sync.due_in_s(now_s)))
        self.handle(self.source.read(wait_s))

    def handle(self, observation: Observation | None) -> None:
        """Fire what a sample calls for; then the less urgent pulses; only then tell listeners."""
        now_s = self._clock.now_s()
        self.inputs.update(self.outputs.poll(), now_s)
        sample, events = None, []
        if observation is not None:
            sample = observation.sample
            self.settling.watch(observation)
            if self.inputs.wheel:
                sample = replace(sample, speed=self.inputs.speed_cm_s(sample.time_s))
                observation = replace(observation, sample=sample)
            events = self._decide(sample)
            for event in events:
                self._codes.hear(event)
        for step in self._parts:
            events += step(sample, self._clock.now_s())
        events += self.fire_requested()
        if self._rig.board.feedback_pin is not None:
            self._feed_back(sample)
        if observation is not None:
            for listener in self.listeners:
                self._tell(listener.on_sample, observation)
        self.announce(events)
        self.turns += 1
        if observation is not None:
            self.gaps.begin()

    def fire_requested(self) -> list[Event]:
        """Deal with the pulses that other threads asked for, and return their events."""
        events = []
        for _ in range(len(self._requests)):
            event, trigger, cuts, done = self._requests.popleft()
            if done.set_running_or_notify_cancel():
                deadline_s = event.time_s + TURN_S + self._max_delay_s
                with self.state.lock:
                    if cuts != self.outputs.cuts[event.output] and self.outputs.connected:
                        events.append(self.outputs.refuse(event, "disarmed", done))
                    else:
                        events.append(self.outputs.fire(event, trigger, deadline_s, done))
        return events

    def announce(self, events: list[Event]) -> None:
        """Tell the listeners of these events and of the posted ones, in order of time."""
        events = events + [self._posted.popleft() for _ in range(len(self._posted))]
        for event in sorted(events, key=lambda event: event.time_s):
            for listener in self.listeners:
                self._tell(listener.on_event, event)

    def _tell(self, hear: Callable[[Item], None], item: Item) -> None:
        try:
            hear(item)
        except Exception as error:  # a bug in a listener must not end the experiment
            message = f"{hear.__qualname__} failed ({error!r}). Triggers go on. Please report this."
            self.faults.warn("listener", message)

    def _feed_back(self, sample: Sample | None) -> None:
        if sample is not None:
            valid = sample.pupil is not None
            self._shown_until_s = sample.time_s + self._max_delay_s if valid else -math.inf
        now_s = self._clock.now_s()
        block = self.decider.blocks.at(now_s)
        held = self.inputs.inhibited or self.settling.is_recent(now_s) or (block and not block.fire)
        live, fresh = self.armed and not held, now_s <= self._shown_until_s
        self.outputs.set_level((self.decider.level or 0) if live and fresh else 0)

    def conditions(self, capture_s: float) -> Conditions:
        """Return the state of the box, as the decider needs it for a sample of this time."""
        heard = self.outputs.connected  # if not, the reason is "no board", whatever the inputs
        return Conditions(
            armed=self.armed and not (heard and self.inputs.arm_is_off),
            inhibited=heard and self.inputs.inhibited,
            age_s=self._clock.now_s() - capture_s,
            armed_s=self.state.armed_s,
            settling=self.settling.left_s(capture_s),
        )

    def _decide(self, sample: Sample) -> list[Event]:
        events = []
        with self._deciding:
            for found in self.decider.step(sample, self.conditions(sample.time_s)):
                event = self._fire(found, sample) if found.output else found
                if found.trial and found.accepted and not event.accepted:
                    self.decider.requests.retract(event)
                self.on_decided(event)
                events.append(event)
        return events

    def _fire(self, event: Event, sample: Sample) -> Event:
        if not event.accepted:
            return self.outputs.refuse(event, event.reason)
        # Asked again, and held until the write: a disarm may have come since the gate.
        with self.state.lock:
            if not self.state.armed:
                return self.outputs.refuse(event, "disarmed")
            trigger = self._pulses[event.kind]
            return self.outputs.fire(event, trigger, sample.time_s + self._max_delay_s)
