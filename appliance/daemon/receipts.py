"""Follows each pulse from the order to the board's word on when it began and when it ended.

Listeners hear of a pulse at once, as `Started`. If the board has not yet said that it began, it is
a `Sent`, and a `Receipt` follows. Last comes `Ended`, which says what the pulse's row should be.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, fields, replace
from typing import Any

from appliance.config.trigger import Trigger
from appliance.core.events import Event
from appliance.daemon.listeners import FIRED_LATE
from hw.boards.board import Edge, End, Pin

UNCONFIRMED, CUT, OVERRUN, END_NOT_SEEN = "unconfirmed", "cut", "overrun", "end not seen"
_PATIENCE_S = 0.5
_CLOCK_ERROR_S = 0.001
_SLOW_WRITE_S = 0.001
_NOTED_LATE_S, _OVERRUN_S = 0.002, 0.02
_COLUMNS = [field.name for field in fields(Event)]


def _plain(event: Event, **changes: Any) -> Event:
    return Event(**{name: getattr(event, name) for name in _COLUMNS} | changes)


@dataclass(frozen=True, kw_only=True)
class Started(Event):
    """A pulse or train that was given to the board. Its `duration_s` is the planned one."""

    serial: int

    @property
    def unfinished(self) -> Event:
        """The row to record if the board never reports the pulse's end."""
        return _plain(self, reason=self.reason or END_NOT_SEEN, duration_s=None)


@dataclass(frozen=True, kw_only=True)
class Sent(Started):
    """A pulse on its way to the board."""

    @property
    def unfinished(self) -> Event:
        return _plain(self, accepted=False, reason=UNCONFIRMED, duration_s=None, code=None)


@dataclass(frozen=True, kw_only=True)
class Receipt(Event):
    """A `pulse` event: when the board began a pulse, or that it never said."""

    sent: Sent
    has_row: bool

    @property
    def outcome(self) -> Event:
        """The event that was sent, as it turned out."""
        return self.confirm(self.sent)

    def confirm(self, sent: Sent) -> Event:
        """Return a listener's own copy of the event that was sent, as it turned out."""
        if not self.accepted:
            return sent.unfinished
        return replace(Started(**vars(sent)), time_s=self.time_s, reason=self.reason)


@dataclass(frozen=True, kw_only=True)
class Ended(Event):
    """The end of a pulse that began. Its kind is `ended`, or `cut` or `overrun` if it is news."""

    started: Started
    end: End | None
    note: str

    @property
    def outcome(self) -> Event:
        """The pulse's row."""
        return self.finish(self.started)

    def finish(self, started: Started) -> Event:
        """Return a listener's own copy of the event that began, as the pulse's row."""
        if self.end is None:
            return started.unfinished
        reason = started.reason or (self.kind if self.kind in (CUT, OVERRUN) else "")
        detail = "; ".join(filter(None, (started.detail, self.note)))
        return _plain(started, reason=reason, detail=detail, duration_s=self.end.duration_s)


def settled(event: Event) -> Event | None:
    """Return what to record of an event: None for a pulse on its way, and later its outcome."""
    if isinstance(event, Sent) or event.kind == "ended":
        return None
    return event.outcome if isinstance(event, Receipt) else event


def is_bookkeeping(event: Event) -> bool:
    """Say whether an event only reports that a pulse went as listeners were told it would."""
    if isinstance(event, Receipt):
        return event.accepted and not event.has_row
    return event.kind == "ended"


@dataclass
class OpenPulse:
    """A pulse or train that has not ended. `done` is given its event once it has begun, or not."""

    pins: tuple[Pin, ...]
    trigger: Trigger
    event: Started
    sent_s: float
    deadline_s: float
    done: Future[Event] | None
    told_to_end: bool = False

    @property
    def begun(self) -> bool:
        return not isinstance(self.event, Sent)


class Receipts:
    """Matches the board's reports to the pulses that were sent.

    Every Sent gets one Receipt, and every pulse that began gets one Ended. With `pulse_rows`, each
    Receipt is also a row of the recording, as an Arduino's are.
    """

    def __init__(self, post: Callable[[Event], None], pulse_rows: bool = True) -> None:
        self._post, self._pulse_rows = post, pulse_rows
        self._serials = itertools.count()
        self.open_pulses: tuple[OpenPulse, ...] = ()
        """Other threads read this, so it is replaced and never changed."""

    def expect(
        self,
        pins: tuple[Pin, ...],
        trigger: Trigger,
        event: Event,
        sent_s: float,
        deadline_s: float = math.inf,
        begun: bool = False,
        done: Future[Event] | None = None,
    ) -> Started:
        """Follow a pulse that was just sent, and return its event for the listeners."""
        started = (Started if begun else Sent)(**vars(event), serial=next(self._serials))
        self.open_pulses += (OpenPulse(pins, trigger, started, sent_s, deadline_s, done),)
        if begun and done:
            done.set_result(started)
        return started

    def take(self, rises: list[Edge], ends: list[End], asked_s: float = -math.inf) -> None:
        """Log what the board had said by `asked_s`, and the pulses that it has never begun."""
        reports: list[Edge | End] = [*rises, *ends]
        for report in sorted(reports, key=_time_s):
            if isinstance(report, Edge):
                self._rose(report.pin, report.time_s)
            elif open_pulse := self._rose(report.pin, report.rose_s):
                self._end(open_pulse, report)
        for open_pulse in self.open_pulses:
            if not open_pulse.begun and open_pulse.sent_s < asked_s - _PATIENCE_S:
                self._confirm(open_pulse, None)

    def give_up(self) -> None:
        """Log what is not known of each pulse, now that the board will say no more."""
        for open_pulse in self.open_pulses:
            (self._end if open_pulse.begun else self._confirm)(open_pulse, None)

    def _rose(self, pin: Pin, time_s: float) -> OpenPulse | None:
        """Return the pulse that a rise belongs to. It may be a later pulse of a train."""
        mine = [open_pulse for open_pulse in self.open_pulses if open_pulse.pins[0] == pin]
        if under_way := next((open_pulse for open_pulse in mine if open_pulse.begun), None):
            return under_way
        # The board may have refused some, so a stamp belongs to the last one sent before it.
        before = [open_pulse for open_pulse in mine if open_pulse.sent_s <= time_s + _CLOCK_ERROR_S]
        for open_pulse in before[-1:] or mine[:1]:
            self._confirm(open_pulse, max(time_s, open_pulse.sent_s))
            return open_pulse
        return None

    def _confirm(self, open_pulse: OpenPulse, rose_s: float | None) -> None:
        sent = open_pulse.event
        assert isinstance(sent, Sent)
        began, time_s = rose_s is not None, sent.time_s if rose_s is None else rose_s
        reason = (FIRED_LATE if time_s > open_pulse.deadline_s else "") if began else UNCONFIRMED
        cause = (sent.output, sent.capture_time_s, sent.frame, sent.kind)
        receipt = Receipt(
            time_s, "pulse", began, reason, *cause, sent=sent, has_row=self._pulse_rows
        )
        self._post(receipt)
        if isinstance(outcome := receipt.outcome, Started):
            open_pulse.event = outcome
        else:
            self._forget(open_pulse)
        if open_pulse.done:
            open_pulse.done.set_result(outcome)

    def _end(self, open_pulse: OpenPulse, end: End | None) -> None:
        started, kind, note, news = open_pulse.event, "ended", "", ""
        time_s = started.time_s + (end.duration_s if end else 0)
        if end:
            note = _note(end, open_pulse)
            kind = OVERRUN if end.late_s > _OVERRUN_S else CUT if end.cut else kind
            what = f"The {started.kind} {'train' if open_pulse.trigger.count > 1 else 'pulse'}"
            news = f"{what} on '{started.output}' lasted {end.duration_s:.3f} s: {note}."
        detail = "" if kind == "ended" else news
        self._post(Ended(time_s, kind, detail=detail, started=started, end=end, note=note))
        self._forget(open_pulse)

    def _forget(self, open_pulse: OpenPulse) -> None:
        self.open_pulses = tuple(one for one in self.open_pulses if one is not open_pulse)


def _time_s(report: Edge | End) -> float:
    return report.time_s if isinstance(report, Edge) else report.rose_s + report.duration_s


def _note(end: End, open_pulse: OpenPulse) -> str:
    """Return in words how a pulse or train differed from its order."""
    notes, trigger = [], open_pulse.trigger
    if end.cut and trigger.count == 1:
        notes.append(f"cut short of {trigger.duration_s:g} s")
    elif end.cut or end.pulses < trigger.count:
        notes.append(f"{'cut after' if end.cut else 'only'} {end.pulses} of {trigger.count} pulses")
    if end.cut and not open_pulse.told_to_end:
        notes.append("the box was held up or the board failed")
    if end.late_s > (_NOTED_LATE_S if trigger.count > 1 else _OVERRUN_S):
        notes.append(f"an edge was {1000 * end.late_s:.1f} ms late")
    if end.write_s > _SLOW_WRITE_S:
        notes.append(f"slow write: the edge may be up to {1000 * end.write_s:.1f} ms earlier")
    return "; ".join(notes)
