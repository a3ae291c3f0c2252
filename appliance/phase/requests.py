"""A stimulus PC's request for one trigger, from its arrival to its answer or its time-out."""

from __future__ import annotations

from dataclasses import dataclass, replace

from appliance.config.phase import LONGEST_REQUEST_S, SHORTEST_REQUEST_S
from appliance.config.profile import Profile
from appliance.core.errors import InputError
from appliance.core.events import TRIGGER_KINDS, Event, Sample
from appliance.phase.gate import TIE_S

WITHHELD = ("sham", "block")
"""The reasons of an event that counts, and is kept from firing on purpose."""
_LONGEST_TRIAL = 100


@dataclass(frozen=True)
class Request:
    """One trigger of `kind` is wanted, from a sample captured within `timeout_s` of `time_s`."""

    time_s: float
    kind: str
    timeout_s: float
    trial: str = ""

    @property
    def deadline_s(self) -> float:
        return self.time_s + self.timeout_s

    def row(self, refusal: str = "") -> Event:
        """Return its row of `events.csv`."""
        row = Event(self.time_s, "request", reason=refusal, detail=self.kind, trial=self.trial)
        return replace(row, duration_s=self.timeout_s)


def ends_request(event: Event) -> bool:
    """Say whether a row is a request's answer or its time-out."""
    answer = event.kind in TRIGGER_KINDS and (event.accepted or event.reason in WITHHELD)
    return bool(event.trial) and (answer or event.kind == "timeout")


def check_request(request: Request, profile: Profile) -> None:
    """Raise InputError if this profile could never answer the request."""
    kind, offered = request.kind, ", ".join(profile.pulses) or "none"
    if not profile.gate.on_request:
        raise InputError(
            f"The profile {profile.name} fires without being asked, so it takes no requests. "
            "Add 'gate: {on_request: true}' to it."
        )
    if kind not in TRIGGER_KINDS:
        raise InputError(f"{kind[:40]!r} is no kind of trigger. Ask for one of: {offered}.")
    if kind not in profile.pulses:
        fix = "Set random.per_min" if kind == "random" else "Give it one under triggers"
        raise InputError(
            f"The kind {kind} has no output in the profile {profile.name}. "
            f"{fix}, or ask for one of: {offered}."
        )
    if not SHORTEST_REQUEST_S <= request.timeout_s <= LONGEST_REQUEST_S:
        raise InputError(
            f"A time limit of {request.timeout_s:g} s is out of range. "
            f"Give {SHORTEST_REQUEST_S:g} to {LONGEST_REQUEST_S:g} seconds."
        )
    if len(request.trial) > _LONGEST_TRIAL:
        raise InputError(f"A trial's label is at most {_LONGEST_TRIAL} characters. Shorten it.")


class Requests:
    """Holds the one request that may wait. Each ends once: with an answer or a `timeout` row."""

    def __init__(self) -> None:
        self.waiting: Request | None = None
        self._answered: Request | None = None
        self._count = 0
        self._refusals: list[str] = []
        self._pupil_seen = False
        self._judged_s: float | None = None

    def take(self, request: Request, armed: bool) -> list[Event]:
        """Let a request wait, if it can. The last row returned is its own, with any refusal."""
        rows = self.expire(request.time_s)
        if self.waiting or not armed:
            return [*rows, request.row("busy" if armed else "disarmed")]
        self._count += 1
        self.waiting = replace(request, trial=request.trial or str(self._count))
        self._refusals, self._pupil_seen, self._judged_s = [], False, None
        return [*rows, self.waiting.row()]

    def open_at(self, sample: Sample) -> Request | None:
        """Return the request that this sample may answer."""
        if not self.waiting or sample.time_s <= self.waiting.time_s + TIE_S:
            return None
        self._judged_s = sample.time_s
        self._pupil_seen |= sample.pupil is not None
        return self.waiting

    def note(self, event: Event) -> list[Event]:
        """Take an event of the kind asked for, and return it unless it repeats a refusal."""
        if ends_request(event):
            self._answered, self.waiting = self.waiting, None
            return [event]
        if event.reason in self._refusals:
            return []
        self._refusals.append(event.reason)
        return [event]

    def retract(self, refused: Event) -> None:
        """Let the request wait on, because the board did not take the pulse that answered it."""
        self.waiting = self._answered
        self.note(refused)

    def expire(self, time_s: float) -> list[Event]:
        """End the request if its time limit has passed."""
        request = self.waiting
        if request is None or time_s < request.deadline_s - TIE_S:
            return []
        self.waiting = None
        why = "no good moment came" if self._pupil_seen else "the pupil was not seen"
        if self._refusals:
            why = f"its moments were refused: {', '.join(self._refusals)}"
        return [Event(request.deadline_s, "timeout", detail=why, trial=request.trial)]

    def withdraw(self, time_s: float, reason: str) -> list[Event]:
        """End the request early. Its row names the last sample that could have answered it."""
        rows = self.expire(time_s)
        request, self.waiting = self.waiting, None
        if request is None:
            return rows
        row = Event(max(time_s, request.time_s), "timeout", reason=reason, trial=request.trial)
        return [replace(row, capture_time_s=self._judged_s)]
