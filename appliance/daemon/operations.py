"""The commands that operate a running box: arming, recording, test pulses and markers."""

from __future__ import annotations

import itertools
import os
import re
from concurrent import futures
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from appliance.core.errors import InputError, RunError
from appliance.core.events import Event
from appliance.core.markers import marker_text
from appliance.daemon.commands import StaleError

if TYPE_CHECKING:
    from appliance.daemon.daemon import Daemon

Detail = Annotated[str, Field(max_length=100, coerce_numbers_to_str=True)]
_LONGEST_MARKER = 1000
_FURTHEST_MARKER_S = 3600
_PATIENCE_S = 5
_RECORDING_STOPPED = "the recording stopped"


def safe_name(name: str) -> str:
    """Return a name as part of a folder's: letters, digits, - and _, in at most 120 bytes."""
    return re.sub(r"[^\w-]+", "-", name).encode()[:120].decode(errors="ignore").strip("-")


class Operations:
    """The commands that an operator gives.

    Each raises InputError to refuse, and returns plain values.
    """

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._loop, self._state = daemon, daemon.loop, daemon.state
        add = daemon.commands.add
        add("disarm", self.disarm, "ends", quick=True)
        add("arm", self.arm, "starts", quick=True)
        add("record_start", self.record_start)
        add("record_stop", self.record_stop)
        add("fire", self.fire, "starts")
        add("mark", self.mark, quick=True)

    def arm(self, by: str) -> dict[str, Any]:
        loop = self._loop
        for part in ("recording", "board"):
            if fault := loop.faults.active.get(part):
                raise InputError(f"The box cannot be armed. {fault}")
        if not loop.outputs.connected:
            raise InputError("The box cannot be armed until its board is ready. Try again.")
        # The input's own word counts even while it bounces, or it would never arm the box.
        if loop.inputs.arm_is_off and by != f"input {loop.inputs.arm}":
            raise InputError(
                f"The box cannot be armed while its input '{loop.inputs.arm}' is off. Turn that on."
            )
        self._state.arm(by)
        return {"armed": self._state.armed}

    def disarm(self, by: str) -> dict[str, Any]:
        self._state.disarm(by)
        return {"armed": False}

    def record_start(
        self,
        name: Detail | None = None,
        id: Detail | None = None,
        species: Detail | None = None,
        sex: Detail | None = None,
        age: Detail | None = None,
    ) -> dict[str, Any]:
        """Record into a new folder, named by the date and time and then `name`."""
        given = {"id": id, "species": species, "sex": sex, "age": age}
        subject = {key: text.strip() for key, text in given.items() if text and text.strip()}
        stem = f"{datetime.now():%Y%m%d-%H%M%S}-{safe_name(name or '')}".rstrip("-")
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        parent = self._daemon.rig.storage.folder.absolute()
        with self._daemon.recordings.lock:
            folder = next(parent / one for one in names if not os.path.lexists(parent / one))
            self._daemon.start_recording(folder, subject=subject)
        return {"recording": str(folder)}

    def record_stop(self, seen_s: float | None) -> dict[str, Any]:
        """Disarm first, so that no trigger fires which the file lacks."""
        state, recordings = self._state, self._daemon.recordings
        with state.lock:  # at once: on a stalled disk the recordings' lock can be held for long
            recorder, was_armed = state.recorder, state.armed
            if recorder and seen_s is not None and seen_s < state.recording_since_s:
                raise StaleError("That Stop was meant for an earlier recording. This one goes on.")
            if recorder:
                state.disarm(_RECORDING_STOPPED)
        with recordings.lock:
            recorder = recorder or state.recorder  # one that was just starting
            if recorder is None or recorder is not state.recorder:
                raise InputError("The box is not recording, so there is nothing to stop.")
            if state.armed:
                was_armed = True
                state.disarm(_RECORDING_STOPPED)
            recordings.stop()
        return {
            "disarmed": was_armed,
            "recording": str(recorder.writer.folder),
            "complete": not recorder.problem,
            "problem": recorder.problem,
            "samples": recorder.writer.samples.saved_rows,
            "lost_rows": recorder.lost_rows,
        }

    def fire(
        self,
        output: str,
        width_ms: float = 10,
        count: int | None = None,
        period_ms: float | None = None,
        code: int | None = None,
    ) -> dict[str, Any]:
        """Fire a test pulse, train or code, armed or not, and wait until the board has begun it."""
        more = {"count": count, "period_ms": period_ms, "code": code}
        done = self._loop.request_pulse(output, width_ms, "test", "", **more)
        if not futures.wait([done], _PATIENCE_S).done and done.cancel():
            raise RunError("The test pulse was not fired: the box's loop is not running.")
        if not futures.wait([done], _PATIENCE_S).done:
            raise RunError("The test pulse was sent, but the box's loop has not confirmed it.")
        event = done.result()
        if not event.accepted:
            why = {
                "busy": "its pin is still high, or a train is running there. Try again.",
                "unconfirmed": "the board did not confirm it. Try again.",
                "disarmed": "the box was disarmed just then.",
                "late": "the box was held up. Try again.",
            }.get(event.reason, f"the board is lost. {self._loop.faults.active.get('board', '')}")
            raise RunError(f"The test pulse was not fired: {why}".strip())
        time_s = self._daemon.shown_s(event.time_s)
        return {"output": output, "time_s": time_s, "duration_s": event.duration_s, "code": code}

    def mark(
        self,
        text: str,
        time_s: float | None = None,
        ago_s: Annotated[float, Field(ge=0, le=_FURTHEST_MARKER_S)] | None = None,
        fields: dict[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Log a marker now, `ago_s` before now, or at `time_s` on the box's monotonic clock."""
        now_s, detail = self._daemon.clock.now_s(), marker_text(text, fields or {})
        if not text.strip() or len(detail) > _LONGEST_MARKER:
            raise InputError(
                f"A marker is 1 to {_LONGEST_MARKER} characters of text, with its fields."
            )
        if time_s is not None and ago_s is not None:
            raise InputError("A marker has one time. Give time_s or ago_s, not both.")
        time_s = now_s - (ago_s or 0) if time_s is None else time_s
        if not abs(time_s - now_s) <= _FURTHEST_MARKER_S:
            raise InputError(
                f"The marker's time, {time_s:g}, is over an hour from the box's clock, which "
                f"reads {now_s:.3f}. Give a time on that clock, or none."
            )
        trial = (fields or {}).get("trial")
        trial = "" if trial is None else str(trial)
        self._loop.post(Event(time_s, "marker", detail=detail, trial=trial))
        return {
            "time_s": self._daemon.shown_s(time_s),
            "recorded": bool(self._state.recorder) and self._daemon.recordings.saving,
        }
