"""How the loop tells others what happened without ever waiting for them."""

from __future__ import annotations

from typing import Protocol

from appliance.core.events import TRIGGER_KINDS, Event
from appliance.vision.observation import Observation

FIRED_LATE = "fired late"
"""The reason of a pulse that did go out, but after its deadline."""


def is_trigger(event: Event) -> bool:
    """Say whether this is a phase, tonic or control event that fired."""
    return event.accepted and event.kind in TRIGGER_KINDS


def is_routine(event: Event) -> bool:
    """Say whether an event is one of the many that only a recording has use for."""
    if event.kind == "pulse" and event.reason:
        return event.detail in ("frame", "sync")
    return event.kind in ("frame", "sync", "pulse", "ended")


class Listener(Protocol):
    """Receives every sample and event.

    The loop calls it, so both methods must return at once: no disk, network or lock.
    """

    def on_sample(self, observation: Observation) -> None: ...

    def on_event(self, event: Event) -> None: ...
