"""Matches the pulses sent to a board that stamps its own with the stamps that come back."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from appliance.core.events import Event
from appliance.daemon.listeners import FIRED_LATE
from hw.boards.board import Edge, Pin

UNCONFIRMED = "unconfirmed"
_PATIENCE_S = 0.5
_CLOCK_ERROR_S = 0.001


@dataclass(frozen=True)
class Sent(Event):
    """A pulse on its way to the board. Listeners hear of it at once, and of its Receipt later."""


@dataclass(frozen=True, kw_only=True)
class Receipt(Event):
    """A `pulse` event: when the board began a pulse, or that it never said."""

    sent: Sent

    @property
    def outcome(self) -> Event:
        """The event that was sent, as it turned out."""
        return replace(self.sent, time_s=self.time_s, accepted=self.accepted, reason=self.reason)


def settled(event: Event) -> Event | None:
    """For a listener that keeps a record: nothing for a pulse on its way, and then its outcome."""
    if isinstance(event, Sent):
        return None
    return event.outcome if isinstance(event, Receipt) else event


class _Waiting(NamedTuple):
    pin: Pin
    sent: Sent
    sent_s: float
    deadline_s: float


class Receipts:
    """Every pulse that is sent gets exactly one Receipt."""

    def __init__(self, post: Callable[[Event], None]) -> None:
        self._post = post
        self._waiting: list[_Waiting] = []

    @property
    def pending(self) -> bool:
        return bool(self._waiting)

    def expect(self, pin: Pin, event: Event, sent_s: float, deadline_s: float) -> Sent:
        self._waiting.append(_Waiting(pin, sent := Sent(**vars(event)), sent_s, deadline_s))
        return sent

    def take(self, edges: list[Edge], asked_s: float) -> None:
        """Log the stamps that the board had sent by `asked_s`, and the pulses that are overdue."""
        for edge in edges:
            mine = [one for one in self._waiting if edge.high and one.pin == edge.pin]
            # The board may have refused some, so a stamp belongs to the last one sent before it.
            before = [one for one in mine if one.sent_s <= edge.time_s + _CLOCK_ERROR_S]
            for one in before[-1:] or mine[:1]:
                self._waiting.remove(one)
                time_s = max(edge.time_s, one.sent_s)
                self._log(one.sent, time_s, True, FIRED_LATE if time_s > one.deadline_s else "")
        self.give_up(asked_s - _PATIENCE_S)

    def give_up(self, before_s: float = math.inf) -> None:
        """Log the pulses sent before a time as unconfirmed."""
        while self._waiting and self._waiting[0].sent.time_s < before_s:
            sent = self._waiting.pop(0).sent
            self._log(sent, sent.time_s, False, UNCONFIRMED)

    def _log(self, sent: Sent, time_s: float, began: bool, reason: str) -> None:
        cause = (sent.output, sent.capture_time_s, sent.frame)
        self._post(Receipt(time_s, "pulse", began, reason, *cause, sent.kind, sent=sent))
