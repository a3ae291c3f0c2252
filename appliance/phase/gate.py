"""Decides which events may fire, and gives the reason for each refusal."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass

from appliance.config.phase import GateSettings
from appliance.core.events import Sample
from appliance.phase.detector import Candidate

TIE_S = 2e-6  # files round times to microseconds, and a tie counts as kept
_SPEED_STALE_S = 1.0


@dataclass(frozen=True)
class Conditions:
    """The state of the box when a sample is judged. The defaults are a replay's.

    `armed_s` is when the box was armed, if it is. Without it, the first armed sample's time counts.
    """

    armed: bool = True
    inhibited: bool = False
    age_s: float = 0.0
    settling: Container[str] = ()
    """The kinds that wait after a change to the picture."""
    armed_s: float | None = None

    @property
    def disarmed(self) -> bool:
        """Whether the arming is over. A glitch on the arm input stops triggers, and no more."""
        return not self.armed and self.armed_s is None


class Gate:
    """Applies the interval and the inhibits. It goes by capture times, so that replays agree.

    Unless it was requested, an event uses up the interval even if it is then refused as warm-up,
    disarmed or late. So arming changes what fires, and never which events are found.
    """

    def __init__(self, settings: GateSettings) -> None:
        self._settings = settings
        self._last_s: dict[str, float] = {}
        self._ran_s = self._speed_s = self._moved_s = self._away_s = -math.inf

    def watch(self, sample: Sample) -> None:
        """Follow the running speed, the face's motion and the gaze. Call it at every sample."""
        most = self._settings.max_speed
        if most is not None and sample.speed is not None:
            self._speed_s = sample.time_s
            if abs(sample.speed) > most:
                self._ran_s = sample.time_s
        settings = self._settings
        if settings.max_motion is not None and (sample.motion or 0) > settings.max_motion:
            self._moved_s = sample.time_s
        window_deg, gaze_deg = settings.fixation_deg, sample.gaze_deg
        if window_deg and gaze_deg and math.dist(gaze_deg, settings.fixation_at_deg) > window_deg:
            self._away_s = sample.time_s

    def off_target(self, sample: Sample) -> str:
        """Return why the fixation window is not met, or ""."""
        if self._settings.fixation_deg is None:
            return ""
        if sample.gaze_deg is None:
            return "gaze unknown"
        away = sample.time_s - self._away_s < self._settings.fixation_s + TIE_S
        return "looked away" if away else ""

    def inhibit(self, sample: Sample, now: Conditions) -> str:
        """Return which inhibit is on, or ""."""
        if now.inhibited:
            return "input line"
        if self._settings.max_motion is not None:
            if sample.motion is None:
                return "motion unknown"
            if sample.time_s - self._moved_s < self._settings.still_s + TIE_S:
                return "face motion"
        if self._settings.max_speed is None:
            return ""
        if sample.time_s - self._speed_s > _SPEED_STALE_S:
            return "speed unknown"
        return "running" if sample.time_s - self._ran_s < self._settings.still_s + TIE_S else ""

    def admit(
        self, kind: str, sample: Sample, now: Conditions, reserved_s: float = math.inf
    ) -> str:
        """Use up the interval and return "", or return why not.

        `reserved_s` is the time of a control event, which others must keep clear of.
        """
        settings = self._settings
        slot = kind if settings.interval_per_kind else ""
        room_s = sample.time_s - self._last_s.get(slot, -math.inf)
        if not settings.interval_per_kind:
            room_s = min(room_s, reserved_s - sample.time_s)
        if sample.pupil is None:
            return "invalid"
        # Yoked times are the other recording's, whose own interval stands.
        if room_s < settings.interval_s - TIE_S and kind != "yoked":
            return "interval"
        if self.inhibit(sample, now):
            return "inhibited"
        if self.off_target(sample):
            return "fixation"
        self._last_s[slot] = sample.time_s
        return ""

    def refusal(self, candidate: Candidate, now: Conditions) -> str:
        """Return why an admitted event must not fire, or ""."""
        if not candidate.ready:
            return "warm-up"
        if not now.armed:
            return "disarmed"
        if candidate.kind in now.settling:
            return "settling"
        return "late" if self.too_late(now.age_s) else ""

    def too_late(self, age_s: float) -> bool:
        """Say whether a sample of this age is stale."""
        return 1000 * age_s > self._settings.max_delay_ms
