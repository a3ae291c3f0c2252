"""Turns each sample into events that fire or are refused. Live runs and replays share it."""

from __future__ import annotations

import math
from dataclasses import replace

from appliance.config.profile import Profile
from appliance.config.trigger import SHORTEST_GAP_MS
from appliance.core.events import Event, Sample
from appliance.phase.blocks import Blocks
from appliance.phase.controls import RandomTimes, Shams, YokedTimes
from appliance.phase.detector import Candidate, Detector
from appliance.phase.forecast import ForecastDetector, Model
from appliance.phase.gate import TIE_S, Conditions, Gate
from appliance.phase.pacing import RequestPacer
from appliance.phase.published import PublishedDetector
from appliance.phase.requests import Request, Requests
from appliance.phase.tonic import TonicDetector

_REPLAY = Conditions()
_YOKE_S = 0.25  # a yoked event that a gap has put off for longer is no longer that event


class Decider:
    """The profile's detector, its tonic and control events, its blocks and requests, and the gate.

    `model` stands in for the forecast's built-in network.
    """

    def __init__(self, profile: Profile, model: Model | None = None) -> None:
        profile = profile.seeded()
        self._pulses = profile.pulses
        self._requested = RequestPacer(profile.phase.forecast) if profile.gate.on_request else None
        self._phases: Detector = (
            ForecastDetector(profile.phase, self._pulses, model, self._requested)
            if profile.phase.detector == "forecast"
            else PublishedDetector(profile.phase.published)
        )
        self._tonic = TonicDetector(profile.tonic)
        self._detectors: tuple[Detector, ...] = (self._tonic, self._phases)
        self._random = RandomTimes(profile.random, profile.gate.interval_s)
        self._yoked = YokedTimes(profile.yoked)
        self._shams = Shams(profile.sham)
        self._random_answer_s = math.inf
        self._busy_until_s: dict[str, float] = {}
        self.gate = Gate(profile.gate)
        self.blocks = Blocks(profile.blocks)
        self.requests = Requests()

    @property
    def level(self) -> float | None:
        """The size as its percentile in `tonic.window_s`, from 0 to 1. None if it is not known."""
        return self._tonic.level

    @property
    def probabilities(self) -> dict[str, float] | None:
        """The forecast's probability of each phase, `phase.lead_ms` from the latest sample."""
        return self._phases.probabilities if isinstance(self._phases, ForecastDetector) else None

    def use_seeds(self, profile: Profile) -> None:
        """Begin the shams and the random times anew, if this profile has other seeds for them."""
        if profile.sham != self._shams.settings:
            self._shams = Shams(profile.sham)
        if profile.random != self._random.settings:
            self._random = RandomTimes(profile.random, profile.gate.interval_s)

    def ask(self, request: Request, armed: bool = True) -> list[Event]:
        """Take a request that `check_request` has passed. The last row returned is its own."""
        armed = armed and self.blocks.ended_s(request.time_s) is None
        rows = self.requests.take(request, armed)
        if request.kind == "random" and not rows[-1].reason:
            self._random_answer_s = request.time_s + self._random.wait_s()
        return self.in_blocks(rows)

    def withdraw(self, time_s: float, reason: str) -> list[Event]:
        """End the request that waits, if one does, and return its row."""
        return self.in_blocks(self.requests.withdraw(time_s, reason))

    def advance(self, time_s: float, now: Conditions = _REPLAY) -> list[Event]:
        """Return what time alone has brought: new blocks, and the end of a request.

        `step` does this too, so it is needed only while no samples come.
        """
        rows = self.blocks.follow(time_s, now)
        if self.requests.waiting:
            ended_s = self.blocks.ended_s(time_s)
            until_s = time_s if ended_s is None else ended_s
            rows += self.in_blocks(self.requests.expire(until_s))
            if ended_s is not None or now.disarmed:
                rows += self.withdraw(until_s, "disarmed")
        return rows

    def in_blocks(self, events: list[Event]) -> list[Event]:
        """Return the events, each with the name of the block that its time lies in."""
        found = ((event, self.blocks.at(event.time_s)) for event in events)
        return [replace(event, block=block.name) if block else event for event, block in found]

    def step(self, sample: Sample, now: Conditions = _REPLAY) -> list[Event]:
        """Return the events at this sample, timed at its capture. The accepted ones should fire.

        Each sample must be later than the one before.
        """
        self.gate.watch(sample)
        if not now.armed:  # which has ended every pulse
            self._busy_until_s.clear()
        rows = self.advance(sample.time_s, now)
        if self.blocks.blocks and not self.blocks.at(sample.time_s):
            now = replace(now, armed=False)
        if self._requested:
            return rows + self._answer(sample, now, self._requested)
        return rows + self._controls(sample, now) + self._detected(sample, now)

    def _detected(self, sample: Sample, now: Conditions) -> list[Event]:
        events = []
        for detector in self._detectors:
            for candidate in detector.step(sample):
                if candidate.kind not in self._pulses:
                    continue
                reserved_s = min(self._random.next_s, self._yoked.next_s)
                reason = self.gate.admit(candidate.kind, sample, now, reserved_s)
                if not reason:
                    detector.taken(candidate.kind)
                if not (reason and candidate.again):
                    events.append(self._event(candidate, sample, now, reason))
        return events

    def _controls(self, sample: Sample, now: Conditions) -> list[Event]:
        events = []
        for due_s in self._yoked.due(sample.time_s, now.armed):
            missed = sample.time_s - due_s > _YOKE_S
            reason = "invalid" if missed else self.gate.admit("yoked", sample, now, math.inf)
            events.append(self._event(Candidate("yoked"), sample, now, reason))
        if self._random.due(sample.time_s):
            reason = self.gate.admit("random", sample, now, self._yoked.next_s)
            events.append(self._event(Candidate("random"), sample, now, reason))
        return events

    def _answer(self, sample: Sample, now: Conditions, pacer: RequestPacer) -> list[Event]:
        """Step the detectors, which must see every sample, and look only for what is asked for."""
        request = self.requests.open_at(sample)
        pacer.wanted = (request.kind, request.deadline_s - sample.time_s) if request else None
        found: list[tuple[Detector | None, Candidate]] = [
            (one, candidate) for one in self._detectors for candidate in one.step(sample)
        ]
        if sample.time_s >= self._random_answer_s:
            found.append((None, Candidate("random")))
        for detector, candidate in found:
            if request and candidate.kind == request.kind:
                # A moment that cannot fire must not use up the interval: the request still waits.
                reason = self.gate.refusal(candidate, now) or self._busy(candidate.kind, sample)
                reason = reason or self.gate.admit(candidate.kind, sample, now)
                if detector and not reason:
                    detector.taken(candidate.kind)
                event = replace(self._event(candidate, sample, now, reason), trial=request.trial)
                return self.requests.note(event)
        return []

    def _busy(self, kind: str, sample: Sample) -> str:
        """Return the reason `busy` if this kind's output is still on."""
        until_s = self._busy_until_s.get(self._pulses[kind].output, -math.inf)
        return "busy" if sample.time_s < until_s - TIE_S else ""

    def _event(self, candidate: Candidate, sample: Sample, now: Conditions, reason: str) -> Event:
        kind, time_s, block = candidate.kind, sample.time_s, self.blocks.at(sample.time_s)
        detail = "" if candidate.confidence is None else f"confidence {candidate.confidence:.2f}"
        if reason == "inhibited":
            detail = self.gate.inhibit(sample, now)
        elif reason == "fixation":
            detail = self.gate.off_target(sample)
        elif not reason and block and not block.fires(kind):
            reason = self.gate.refusal(candidate, now) or "block"
        elif not reason:
            # Drawn even for an event that cannot fire, so that a replay draws the same.
            sham = self._shams.draw(kind)
            reason = self.gate.refusal(candidate, now) or ("sham" if sham else "")
        pulse = self._pulses[kind]
        reason = reason or self._busy(kind, sample)
        if not reason:
            self._busy_until_s[pulse.output] = time_s + pulse.duration_s + SHORTEST_GAP_MS / 1000
        cause = (pulse.output, time_s, sample.frame, detail)
        duration_s, code = (None, None) if reason else (pulse.duration_s, pulse.code)
        event = Event(time_s, kind, not reason, reason, *cause, duration_s, code)
        return replace(event, block=block.name) if block else event
