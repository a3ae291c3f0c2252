"""Sample in, judged events out: the one path that live and replayed runs share."""

from __future__ import annotations

import math

from appliance.config.profile import Profile
from appliance.core.events import Event, Sample
from appliance.phase.controls import RandomTimes, Shams, YokedTimes
from appliance.phase.detector import Candidate, Detector
from appliance.phase.forecast import ForecastDetector, Model
from appliance.phase.gate import Conditions, Gate
from appliance.phase.published import PublishedDetector
from appliance.phase.tonic import TonicDetector

_REPLAY = Conditions()
_YOKE_S = 0.25  # a yoked event that a gap has put off for longer is no longer that event


class Decider:
    """The profile's detector, its tonic and control events, and the gate.

    `model` stands in for the forecast's built-in network.
    """

    def __init__(self, profile: Profile, model: Model | None = None) -> None:
        profile = profile.seeded()
        self._pulses = profile.pulses
        self._phases: Detector = (
            ForecastDetector(profile.phase, self._pulses, model)
            if profile.phase.detector == "forecast"
            else PublishedDetector(profile.phase.published)
        )
        self._tonic = TonicDetector(profile.tonic)
        self._random = RandomTimes(profile.random, profile.gate.interval_s)
        self._yoked = YokedTimes(profile.yoked)
        self._shams = Shams(profile.sham)
        self.gate = Gate(profile.gate)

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

    def step(self, sample: Sample, now: Conditions = _REPLAY) -> list[Event]:
        """Return the events at this sample, timed at its capture. The accepted ones should fire.

        Each sample must be later than the one before.
        """
        self.gate.watch(sample)
        events = self._controls(sample, now)
        for detector in (self._tonic, self._phases):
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

    def _event(self, candidate: Candidate, sample: Sample, now: Conditions, reason: str) -> Event:
        kind, time_s = candidate.kind, sample.time_s
        detail = "" if candidate.confidence is None else f"confidence {candidate.confidence:.2f}"
        if reason == "inhibited":
            detail = self.gate.inhibit(sample, now)
        elif not reason:
            # Drawn even for an event that cannot fire, so that a replay draws the same.
            sham = self._shams.draw(kind)
            reason = self.gate.refusal(candidate, now) or ("sham" if sham else "")
        output = self._pulses[kind].output
        return Event(time_s, kind, not reason, reason, output, time_s, sample.frame, detail)
