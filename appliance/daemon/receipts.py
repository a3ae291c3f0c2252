"""Matches the pulses sent to a board that stamps its own with the stamps that come back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from appliance.daemon.listeners import FIRED_LATE
from appliance.phase.events import Event
from hw.board import Edge, Pin

_PATIENCE_S = 1.0
_CLOCK_ERROR_S = 0.001


class _Sent(NamedTuple):
    pin: Pin
    event: Event
    sent_s: float
    deadline_s: float


class Receipts:
    """Every pulse sent ends as one `pulse` event: when it began, or that the board never said."""

    def __init__(self, post: Callable[[Event], None]) -> None:
        self._post = post
        self._waiting: list[_Sent] = []

    def expect(self, pin: Pin, event: Event, sent_s: float, deadline_s: float) -> None:
        self._waiting.append(_Sent(pin, event, sent_s, deadline_s))

    def take(self, edges: list[Edge], now_s: float) -> None:
        """Log these stamps, and the pulses whose stamps are overdue."""
        for edge in edges:
            mine = [sent for sent in self._waiting if edge.high and sent.pin == edge.pin]
            if not mine:
                continue
            # The board may have refused some, so a stamp belongs to the last one sent before it.
            before = [sent for sent in mine if sent.sent_s <= edge.time_s + _CLOCK_ERROR_S]
            sent = before[-1] if before else mine[0]
            self._waiting.remove(sent)
            self._log(sent, edge.time_s, True, FIRED_LATE if edge.time_s > sent.deadline_s else "")
        self.give_up(now_s - _PATIENCE_S)

    def give_up(self, before_s: float | None = None) -> None:
        """Log the pulses sent before a time, or all of them, as unconfirmed."""
        while self._waiting and (before_s is None or self._waiting[0].sent_s < before_s):
            sent = self._waiting.pop(0)
            self._log(sent, sent.event.time_s, False, "unconfirmed")

    def _log(self, sent: _Sent, time_s: float, began: bool, reason: str) -> None:
        cause = sent.event
        self._post(
            replace(
                cause, time_s=time_s, kind="pulse", accepted=began, reason=reason, detail=cause.kind
            )
        )
