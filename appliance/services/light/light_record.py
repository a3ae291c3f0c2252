"""What is known of one trial's light, and the rows of `events.csv` that say so."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from typing import Any

from appliance.core.events import Event
from appliance.light.stimuli import Designed
from appliance.services.light.onset import Onset

NOT_SEEN, CUT_SHORT, UNCONFIRMED = "onset not seen", "cut short", "unconfirmed"


@dataclass
class LightRecord:
    """One light, from its request until it is dark. A time that is None is not known yet."""

    stimulus: Designed
    facts: dict[str, Any]
    """The planned part of the `light` row's detail."""
    asked_s: float
    phase_s: float | None
    answered_s: float | None = None
    """When the hub or the board said that it began."""
    first_step: Onset | None = None
    interrupted_s: float | None = None
    """When it was told to go dark before the trial was over."""
    stopped_s: float | None = None
    """When the video was stopped. Its last frame stays lit until `off_s`."""
    off_s: float | None = None
    overran: bool = False

    @property
    def onset(self) -> Onset | None:
        """When the stimulus proper began, if that was measured."""
        first_s, seen = self.stimulus.first_step()[0], self._trusted_step()
        if seen is None:
            return None
        onset_s = seen.time_s - first_s + self.stimulus.onset_s
        stopped_s = self.stopped_s or self.interrupted_s or math.inf
        never_came = self.stimulus.onset_s > first_s and stopped_s < onset_s
        return None if never_came else seen._replace(time_s=onset_s)

    @property
    def is_cut(self) -> bool:
        """Whether it was interrupted before its planned end, with any background after it."""
        if self.interrupted_s is None:
            return False
        return self.stimulus.video is None or self.interrupted_s < self._planned_end_s()

    def light_row(self) -> Event:
        onset, detail = self.onset, self.facts | {"onset_seen": self.onset is not None}
        if onset is None:
            reason = CUT_SHORT if self.is_cut else NOT_SEEN
            return Event(self.asked_s, "light", False, reason, detail=json.dumps(detail))
        began_s = onset.time_s - self.stimulus.onset_s
        detail["onset_uncertainty_s"] = round(onset.uncertainty_s, 4)
        detail["request_to_light_s"] = round(began_s - self.asked_s, 4)
        if self.phase_s is not None:
            detail["phase_to_onset_s"] = round(onset.time_s - self.phase_s, 4)
        return Event(onset.time_s, "light", True, detail=json.dumps(detail))

    def cut_row(self, after_s: float) -> Event | None:
        """Return the row of a light that did not go as planned. It is not before `after_s`."""
        if self.interrupted_s is None or not self.is_cut:
            return None
        name = f"Trial {self.facts['trial']}."
        if self.off_s is None:
            text = f"{name} The light was told to go dark, and that was not confirmed."
            return Event(
                max(self.interrupted_s, after_s), "light_cut", False, UNCONFIRMED, detail=text
            )
        end_s = self.off_s
        if self.stimulus.video and self._planned_end_s() <= (self.stopped_s or -math.inf):
            end_s = self._planned_end_s()  # the video was over before the hub stopped it
        began_s = self._began_s()
        if began_s is None:
            lit_s, text = None, f"{name} The light may have come on, and is now dark."
        else:
            lit_s = max(0, end_s - began_s - self.stimulus.first_step()[0])
            text = f"{name} The light was on for {lit_s:.3f} s."
        reason = "overrun" if self.overran else ""
        return Event(max(end_s, after_s), "light_cut", False, reason, detail=text, duration_s=lit_s)

    def _trusted_step(self) -> Onset | None:
        """Return the first step in brightness, unless it came so late that it could be another."""
        (first_s, steady_s), seen = self.stimulus.first_step(), self.first_step
        in_time = seen and seen.time_s + seen.uncertainty_s - self.asked_s - first_s < steady_s
        return seen if in_time else None

    def _began_s(self) -> float | None:
        """Return when it began, as nearly as is known. For the LED, the board's word is exact."""
        if self.stimulus.video and (seen := self._trusted_step()):
            return seen.time_s - self.stimulus.first_step()[0]
        return self.answered_s

    def _planned_end_s(self) -> float:
        began_s, stimulus = self._began_s(), self.stimulus
        lit_s = stimulus.onset_s + stimulus.duration_s + float(self.facts.get("after_s", 0))
        return math.inf if began_s is None else began_s + lit_s
