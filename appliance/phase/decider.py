"""Sample in, judged events out: the one path that live and replayed runs share."""

from __future__ import annotations

import math

from appliance.config.profile import Profile
from appliance.phase.controls import RandomTimes
from appliance.phase.events import Candidate, Detector, Event, Sample
from appliance.phase.gate import Conditions, Gate
from appliance.phase.published import PublishedDetector

_REPLAY = Conditions()


class Decider:
    """The profile's detector, its control events and the gate."""

    def __init__(self, profile: Profile) -> None:
        self._pulses = profile.pulses
        self._detector: Detector = PublishedDetector(profile.phase.published)
        self._random = RandomTimes(profile.random, profile.gate.interval_s)
        self.gate = Gate(profile.gate)

    def step(self, sample: Sample, now: Conditions = _REPLAY) -> list[Event]:
        """Return the events at this sample, timed at its capture. The accepted ones should fire.

        Each sample must be later than the one before.
        """
        events = []
        if self._random.due(sample.time_s):
            reason = self.gate.admit("random", sample, now, math.inf)
            events.append(self._event(Candidate("random"), sample, now, reason))
        for candidate in self._detector.step(sample):
            if candidate.kind in self._pulses:
                reason = self.gate.admit(candidate.kind, sample, now, self._random.next_s)
                if not reason:
                    self._detector.taken(candidate.kind)
                events.append(self._event(candidate, sample, now, reason))
        return events

    def _event(self, candidate: Candidate, sample: Sample, now: Conditions, reason: str) -> Event:
        reason = reason or self.gate.refusal(candidate, now)
        output = self._pulses[candidate.kind].output
        return Event(
            sample.time_s, candidate.kind, not reason, reason, output, sample.time_s, sample.frame
        )
