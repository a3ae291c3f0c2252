"""Requests and blocks on a running box: the commands `request` and `cancel`, and the last block."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable, Mapping
from concurrent import futures
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from appliance.config.board import InputSettings
from appliance.core.errors import InputError
from appliance.core.events import Event, Sample
from appliance.daemon.loop import TURN_S
from appliance.daemon.receipts import Receipt
from appliance.phase.blocks import LAST_BLOCK
from appliance.phase.requests import Request, check_request, ends_request
from appliance.vision.observation import Observation

if TYPE_CHECKING:
    from appliance.daemon.daemon import Daemon
    from appliance.daemon.recorder import Recorder

_CHECK_CLIENT_S = 0.01


@dataclass(frozen=True)
class _Client:
    """Who waits for a request. `gone` says whether their connection has closed."""

    request: Request
    gone: Callable[[], bool] | None
    ending: futures.Future[Event] = field(default_factory=futures.Future)


class Trials:
    """Takes the clients' requests, and stops the experiment after its last block.

    Requests change only under the state's lock, which the loop holds from decision to pulse. So
    nothing fires for a request once its cancellation, or a disarm, has returned.
    """

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._loop, self._state = daemon, daemon.loop, daemon.state
        self._decider = daemon.loop.decider
        self._client: _Client | None = None
        self._judged_s = -math.inf
        self.stop_with: Recorder | None = None
        """If the last block ends during this recording, the whole run ends."""
        daemon.commands.add("request", self.request, "starts")
        daemon.commands.add("cancel", self.cancel, "ends", quick=True)
        self._state.on_halt(self._on_disarm)
        self._loop.inputs.on_request = self._request_by_input
        self._loop.on_decided = self._hear
        if daemon.profile.blocks or daemon.profile.gate.on_request:
            self._loop.add_part(self._keep_time)
        if daemon.profile.gate.on_request:
            daemon.listen(self)

    def request(
        self,
        kind: str,
        timeout_s: Annotated[float, Field(strict=True)],
        trial: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None,
        wait: bool = True,
        gone: Callable[[], bool] | None = None,
    ) -> dict[str, Any]:
        """Ask for one trigger, and unless `wait` is false, wait for it or for the time-out."""
        with self._state.lock:
            asked = Request(self._now_s(), kind.strip().lower(), timeout_s, trial or "")
            check_request(asked, self._daemon.profile)
            if not self._daemon.rig.outputs:
                raise InputError("This rig has no board, so no kind has an output. Add a board.")
            if self._ask(asked, gone if wait else None).reason:
                raise InputError(_refusal(self._decider.requests.waiting))
            client = self._client
            assert client
        while wait and not futures.wait([client.ending], _CHECK_CLIENT_S).done:
            self.check_client()
        return self._reply(client.request, client.ending.result() if wait else None)

    def cancel(self) -> dict[str, Any]:
        """Withdraw the request that waits. It is no error if there is none."""
        rows = self._withdraw("cancelled")
        return {"cancelled": any(row.reason for row in rows)}

    def request_while_connected(
        self, arguments: Mapping[str, Any], gone: Callable[[], bool]
    ) -> None:
        """Ask without waiting, for a sender who stays connected. Call `check_client` often."""
        with self._state.lock:
            self._daemon.commands.call("request", {**arguments, "wait": False})
            self._client = self._client and replace(self._client, gone=gone)

    def check_client(self) -> None:
        """Withdraw the request that waits, if its sender has hung up."""
        client = self._client
        if client and client.gone and client.gone():
            with self._state.lock:
                if client is self._client:
                    self._withdraw("client lost")

    def status(self) -> dict[str, Any]:
        """Return the block under way and the request that waits, as plain values."""
        now_s, waiting = self._daemon.clock.now_s(), self._decider.requests.waiting
        return {
            "on_request": self._daemon.profile.gate.on_request,
            "request": waiting
            and {
                "kind": waiting.kind,
                "trial": waiting.trial,
                "left_s": round(max(0.0, waiting.deadline_s - now_s), 1),
            },
            "block": self._decider.blocks.status(now_s) if self._state.armed else None,
        }

    def on_sample(self, observation: Observation) -> None:
        pass

    def on_event(self, event: Event) -> None:
        """Give a request its last row, if the board never confirms the pulse that answered it."""
        if isinstance(event, Receipt) and not event.accepted and ends_request(sent := event.sent):
            row = Event(event.time_s, "timeout", reason=event.reason, trial=sent.trial)
            self._loop.post(replace(row, capture_time_s=sent.capture_time_s))

    def _now_s(self) -> float:
        return round(self._daemon.clock.now_s(), 6)  # as the file has it, so a replay decides alike

    def _request_by_input(self, name: str, line: InputSettings, time_s: float) -> None:
        """Take an input line's request. A line can get no reply, so a refusal is logged."""
        assert line.kind
        assert line.timeout_s
        # An edge can be reported after later samples were judged, and those cannot answer it.
        asked = Request(round(max(time_s, self._judged_s), 6), line.kind, line.timeout_s)
        with self._state.lock:
            if (row := self._ask(asked, None)).reason:
                self._loop.post(row)

    def _ask(self, request: Request, gone: Callable[[], bool] | None) -> Event:
        """Return the request's row, which is logged unless it gives a reason for refusing."""
        self._advance(self._judged_s)  # the box may have been armed since the last sample
        *before, row = self._decider.ask(request, self._state.armed)
        self._log(before)
        if not row.reason:
            self._loop.post(row)
            self._client = _Client(replace(request, trial=row.trial), gone)
        return row

    def _advance(self, time_s: float) -> None:
        self._log(self._decider.advance(time_s, self._loop.conditions(time_s)))

    def _on_disarm(self, why: str) -> None:
        self._withdraw("disarmed")

    def _withdraw(self, reason: str) -> list[Event]:
        with self._state.lock:
            rows = self._decider.withdraw(self._now_s(), reason)
            self._log(rows)
        return rows

    def _log(self, rows: list[Event]) -> None:
        for row in rows:
            self._loop.post(row)
            self._hear(row)

    def _hear(self, event: Event) -> None:
        if self._client and ends_request(event):
            client, self._client = self._client, None
            client.ending.set_result(event)

    def _keep_time(self, sample: Sample | None, now_s: float) -> list[Event]:
        """End requests and blocks on time, even while no samples come."""
        if sample:
            time_s = self._judged_s = sample.time_s
        else:  # a sample from before this time would be too late to fire
            time_s = now_s - self._daemon.profile.gate.max_delay_ms / 1000 - TURN_S
        with self._state.lock:
            self._advance(time_s)
            if self._decider.blocks.ended_s(time_s) is not None:
                self._finish()
        return []

    def _finish(self) -> None:
        self._state.disarm(LAST_BLOCK)
        if (recorder := self._state.recorder) is None:
            return
        if recorder is self.stop_with:
            self._daemon.stop()
        else:  # closing the files waits for the disk
            threading.Thread(target=self._end_recording, name="last block", daemon=True).start()

    def _end_recording(self) -> None:
        with contextlib.suppress(InputError):  # someone has stopped it already
            self._daemon.commands.call("record_stop", {}, seen_s=self._state.halted_s)

    def _reply(self, request: Request, ending: Event | None) -> dict[str, Any]:
        reply = {"kind": request.kind, "trial": request.trial}
        if ending is None:
            return {**reply, "outcome": "waiting", "fired": False}
        answered = ending.kind != "timeout" and ending.capture_time_s is not None
        age_s = self._daemon.clock.now_s() - (ending.capture_time_s or 0)
        return {
            **reply,
            "outcome": "fired" if ending.accepted else ending.reason or "timeout",
            "fired": ending.accepted,
            "time_s": self._daemon.shown_s(ending.time_s),
            "wait_s": round(ending.time_s - request.time_s, 3),
            "age_ms": round(1000 * age_s, 1) if answered else None,
            "block": ending.block,
            "detail": ending.detail,
        }


def _refusal(waiting: Request | None) -> str:
    if waiting is None:
        return "The box is disarmed, so it takes no request. Arm it first."
    return (
        f"The request of trial {waiting.trial!r} for a {waiting.kind} is still waiting, and "
        "the box takes one at a time. Wait for its answer, or cancel it."
    )
