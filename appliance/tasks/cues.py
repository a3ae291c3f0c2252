"""What reaches a replay from outside the trace: requests, their withdrawal, and arming."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from appliance.config.profile import Profile
from appliance.core.columns import read_columns
from appliance.core.errors import InputError
from appliance.core.events import Event, Sample
from appliance.core.own_tables import read_events
from appliance.core.trace import Trace
from appliance.phase.blocks import LAST_BLOCK
from appliance.phase.decider import Decider
from appliance.phase.gate import TIE_S, Conditions
from appliance.phase.requests import Request, check_request

_log = logging.getLogger(__name__)
_JUST_AFTER_S = 5 * TIE_S
_BEFORE_THE_START = "before the start"


@dataclass(frozen=True)
class Cue:
    """A request, or a row of the kind `timeout`, `armed` or `disarmed`, and when it applies."""

    due_s: float
    what: Request | Event


def request_cue(request: Request) -> Cue:
    """Return the cue of a request. The sample at its very time was judged without it."""
    return Cue(request.time_s + _JUST_AFTER_S, request)


def read_requests(path: Path, profile: Profile, trace: Trace) -> list[Cue]:
    """Read a user's table of requests, whose times are on the trace's clock."""
    table = read_columns(
        path,
        "table of requests",
        ("time_s", "kind", "timeout_s"),
        ("trial",),
        aliases={"time_s": ("onset_s",), "timeout_s": ("limit_s",), "kind": ("phase",)},
    )
    first_s, last_s = trace.time_s[[0, -1]]
    cues = []
    for row in range(len(table)):
        time_s, timeout_s = (round(float(table[name][row]), 6) for name in ("time_s", "timeout_s"))
        trial = table["trial"][row] if "trial" in table else ""
        request = Request(time_s, table["kind"][row].lower(), timeout_s, trial)
        _check(request, profile, table.place(row))
        if first_s < request.deadline_s and time_s < last_s:
            cues.append(request_cue(request))
    span = f"the trace, which runs from {first_s:g} to {last_s:g} s"
    if not cues:
        raise InputError(f"{path} has no request within {span}. Add some, or check their times.")
    if outside := len(table) - len(cues):
        _log.warning("%s: %d requests are left out, as they lie outside %s.", path, outside, span)
    return cues


def recorded_cues(path: Path, profile: Profile, at_start: object = None) -> list[Cue]:
    """Read a recording's `events.csv`: when it was armed, and the requests that it took.

    `at_start` is from its header, and says when the box was armed, if that was before it began.
    """
    events, cues, asked_s = read_events(path), [], -np.inf
    if isinstance(at_start, dict) and isinstance(armed_s := at_start.get("armed_s"), float):
        cues.append(Cue(-np.inf, Event(armed_s, "armed", reason=_BEFORE_THE_START)))
    for row in np.argsort(events["time_s"], kind="stable").tolist():
        time_s, kind, reason = (events[name][row] for name in ("time_s", "kind", "reason"))
        if kind in ("armed", "disarmed"):
            cues.append(Cue(time_s - TIE_S, Event(time_s, kind, detail=events["detail"][row])))
        elif kind == "request" and not reason and profile.gate.on_request:
            asked_s, facts = time_s, (events[n][row] for n in ("detail", "duration_s", "trial"))
            request = Request(time_s, *facts)
            _check(request, profile, events.place(row))
            cues.append(request_cue(request))
        elif kind == "timeout" and reason:
            judged_s = float(np.fmax(events["capture_time_s"][row], asked_s))
            cues.append(Cue(judged_s + _JUST_AFTER_S, Event(time_s, kind, reason=reason)))
    return cues


def _check(request: Request, profile: Profile, place: str) -> None:
    try:
        check_request(request, profile)
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


class CuedDecider:
    """A decider with the part that the live loop plays around it."""

    def __init__(self, profile: Profile, cues: Iterable[Cue] = ()) -> None:
        self._decider = Decider(profile)
        self._cues = deque(sorted(cues, key=lambda cue: cue.due_s))
        kinds = (cue.what.kind for cue in self._cues)
        first = next((kind for kind in kinds if kind in ("armed", "disarmed")), "")
        self._now = Conditions(armed=first != "armed")

    def step(self, sample: Sample) -> list[Event]:
        """Return the rows of `events.csv` up to this sample, in order of time."""
        rows = []
        while self._cues and self._cues[0].due_s <= sample.time_s:
            rows += self._take(self._cues.popleft().what)
        rows += self._decider.step(sample, self._now)
        if (ended_s := self._decider.blocks.ended_s(sample.time_s)) is not None:
            rows += self._take(Event(ended_s, "disarmed", detail=LAST_BLOCK))
        return sorted(rows, key=lambda row: row.time_s)

    def finish(self, time_s: float) -> list[Event]:
        """Return the time-out of a request that still waits when the trace ends."""
        return self._decider.withdraw(time_s, "disarmed")

    def _take(self, what: Request | Event) -> list[Event]:
        decider = self._decider
        if isinstance(what, Request):
            return decider.ask(what, self._now.armed)
        if what.kind == "timeout":
            return decider.withdraw(what.time_s, what.reason)
        if (armed := what.kind == "armed") == self._now.armed:
            return []
        self._now = Conditions(armed=armed, armed_s=what.time_s if armed else None)
        if what.reason == _BEFORE_THE_START:
            decider.advance(0, self._now)
            return decider.blocks.rest_from(0)
        withdrawn = decider.withdraw(what.time_s, "disarmed")
        return [what, *withdrawn, *decider.advance(what.time_s, self._now)]
