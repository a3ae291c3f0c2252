"""Holds triggers back after a change to the picture, which can shift the measured size."""

from __future__ import annotations

import math

from appliance.config.profile import Profile
from appliance.core.events import TONIC
from appliance.phase.history import SPAN_S
from appliance.vision.observation import Observation


class Settling:
    """Says how long each kind of trigger must wait after the picture's settings changed.

    A kind waits until the shift has left the past that its detector looks at.
    """

    def __init__(self, profile: Profile) -> None:
        tonic_s = max(SPAN_S, profile.tonic.window_s)
        self._waits_s = {kind: tonic_s if kind in TONIC else SPAN_S for kind in profile.pulses}
        self._changed_s = -math.inf

    def watch(self, observation: Observation) -> None:
        if observation.measurement and observation.measurement.problem == "settings changed":
            self._changed_s = observation.sample.time_s

    def left_s(self, now_s: float) -> dict[str, float]:
        """Return how long each kind must still wait, for those that must."""
        past_s = now_s - self._changed_s
        return {kind: wait_s - past_s for kind, wait_s in self._waits_s.items() if wait_s > past_s}

    def is_recent(self, now_s: float) -> bool:
        """Say whether the first wait, which every output keeps, is under way."""
        return now_s - self._changed_s < SPAN_S
