"""Sync pulses: one for each frame, and a train at random intervals."""

from __future__ import annotations

import math
import random

from appliance.config.board import SyncSettings
from appliance.config.trigger import Trigger
from appliance.core.events import Event, Sample
from appliance.daemon.outputs import Outputs


class Sync:
    """Fires the sync pulses that the rig file asks for.

    Each pulse is logged at the time it fired, so none is ever too late to be of use.
    """

    def __init__(self, settings: SyncSettings, outputs: Outputs) -> None:
        self._frame, self._train, self._outputs = settings.frame, settings.train, outputs
        self._pulses = {
            kind: Trigger(output=one.output, width_ms=one.width_ms)
            for kind, one in (("frame", self._frame), ("sync", self._train))
            if one
        }
        self.seed = self._train.seed if self._train else None
        if self._train and self.seed is None:
            self.seed = random.SystemRandom().getrandbits(32)
        self._random = random.Random(self.seed)
        self._next_s: float | None = None

    def due_in_s(self, now_s: float) -> float:
        """Return how long until the train's next pulse."""
        return math.inf if self._next_s is None else self._next_s - now_s

    def step(self, sample: Sample | None, now_s: float) -> list[Event]:
        """Fire what is due, and return its events."""
        events, frame, train = [], self._frame, self._train
        if frame and sample:
            event = Event(now_s, "frame", False, "", frame.output, sample.time_s, sample.frame)
            events.append(self._outputs.fire(event, self._pulses["frame"]))
        if train and (self._next_s is None or now_s >= self._next_s):
            if self._next_s is not None:
                event = Event(now_s, "sync", output=train.output)
                events.append(self._outputs.fire(event, self._pulses["sync"]))
            self._next_s = now_s + train.mean_interval_s * self._random.uniform(0.5, 1.5)
        return events
