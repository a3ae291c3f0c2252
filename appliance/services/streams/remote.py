"""What clients may ask: Pupil Remote's commands, annotations and notifications."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

from appliance import __version__
from appliance.core.errors import InputError, RunError
from appliance.core.events import Event
from appliance.core.markers import marker_text
from appliance.daemon.daemon import Daemon
from appliance.services.streams.gaze_data import FixationFinder
from appliance.services.streams.publisher import Publisher
from hw.trackers.pupil_protocol import number, unpack

_LONGEST_BYTES = 16_384
_LONGEST_MARKER, _FURTHEST_S = 1000, 3599  # within what the command `mark` takes
_LONGEST_FIXATION_MS = 4000  # as in Pupil Capture
_WARN_EVERY_S = 1.0
_STANDARD_KEYS = ("topic", "label", "timestamp")
_REQUEST_KEYS = ("kind", "timeout_s", "trial")
_ONLY_THE_BOX_SAYS = ("notify.recording.started", "notify.recording.stopped")


def _custom_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return what an annotation holds beyond its label and time."""
    return {
        str(key): value
        for key, value in fields.items()
        if key not in _STANDARD_KEYS and (key, value) != ("duration", 0)
    }


class Remote:
    """Turns each request into a reply. It runs on its own thread, since a command may be slow."""

    def __init__(
        self, daemon: Daemon, publisher: Publisher, allow: Collection[str], ports: Mapping[str, int]
    ) -> None:
        self._daemon, self._publisher, self._allow, self._ports = daemon, publisher, allow, ports
        self._warn_s = -math.inf
        self.markers = self.refused = 0

    def answer(self, frames: list[bytes], gone: Callable[[], bool]) -> str:
        """Carry out a message. A refusal is also logged, because few scripts read the reply.

        `gone` says whether the connection that it came by has closed.
        """
        try:
            if sum(map(len, frames)) > _LONGEST_BYTES:
                raise InputError(f"The message is over {_LONGEST_BYTES} bytes. Send less.")
            if len(frames) == 1:
                return self._command(frames[0].decode(errors="replace"))
            self._message(frames, gone)
        except (InputError, OSError, RunError) as error:
            self.refused += 1
            self._warn(f"A ZeroMQ request was refused. {error}")
            return f"Refused: {error}"
        return "Message forwarded."

    def _command(self, text: str) -> str:
        # Pupil Capture goes by the first letter alone, so that "reset" would end a recording.
        word, _, argument = text.partition(" ")
        if text in self._ports:
            return str(self._ports[text])
        if text == "t":
            return repr(self._daemon.clock.now_s() + self._publisher.offset_s)
        if text == "v":
            return __version__
        if word == "T":
            return self._set_clock(argument)
        if word == "R" or text == "r":
            self._record(word == "R", argument)
            return "OK"
        return "Unknown command."

    def _set_clock(self, text: str) -> str:
        self._need("clock", "set the stream's clock")
        try:
            time_s = number(float(text))
        except ValueError:
            time_s = None
        if time_s is None:
            raise InputError(f"{text[:40]!r} is no time. Send seconds, as in 'T 0.0'.")
        self._publisher.offset_s = time_s - self._daemon.clock.now_s()
        return "Timesync successful."

    def _record(self, start: bool, name: object) -> None:
        self._need("record", "start or stop a recording")
        if start:
            self._daemon.commands.call("record_start", {"name": name} if name else {})
        elif self._daemon.recorder:
            self._daemon.commands.call("record_stop", {})

    def _message(self, frames: list[bytes], gone: Callable[[], bool]) -> None:
        try:
            topic, fields = unpack(frames)
        except ValueError as error:
            raise InputError(f"It cannot be read: {error}.") from error
        if topic == "annotation" or topic.startswith("annotation."):
            self._mark(fields)
        elif topic in ("notify.recording.should_start", "notify.recording.should_stop"):
            self._record(topic.endswith("start"), fields.get("session_name"))
        elif topic in ("notify.pupilbox.arm", "notify.pupilbox.disarm"):
            self._need("arm", "arm or disarm the box")
            self._daemon.commands.call(topic.rpartition(".")[2], {})
        elif topic == "notify.pupilbox.request":
            self._need("request", "ask for triggers")
            asked = {key: value for key, value in fields.items() if key in _REQUEST_KEYS}
            # It cannot wait here: the socket answers one message at a time, from all clients.
            self._daemon.trials.request_while_connected(asked, gone)
        elif topic == "notify.pupilbox.cancel":
            self._need("request", "cancel requests")
            self._daemon.commands.call("cancel", {})
        elif (topic, fields.get("name")) == ("notify.start_plugin", "Fixation_Detector"):
            self._find_fixations(fields.get("args"))
        elif not topic.startswith("notify.") or topic.startswith(_ONLY_THE_BOX_SAYS):
            # Or a client could pass off samples and triggers as the box's.
            raise InputError(
                f"Clients cannot publish {topic[:40]!r}. Send an annotation or a notification."
            )
        self._publisher.pass_on(frames)

    def _find_fixations(self, given: object) -> None:
        limits = {"max_dispersion": 3, "min_duration": 300} | (
            given if isinstance(given, dict) else {}
        )
        max_deg, min_ms = number(limits["max_dispersion"]), number(limits["min_duration"])
        if (
            max_deg is None
            or min_ms is None
            or max_deg <= 0
            or not 0 < min_ms <= _LONGEST_FIXATION_MS
        ):
            raise InputError(
                "Fixations need a max_dispersion in degrees above 0, and a min_duration of up to "
                f"{_LONGEST_FIXATION_MS} ms."
            )
        self._publisher.fixations = FixationFinder(max_deg, min_ms / 1000)
        if not ((meter := self._daemon.meter) and meter.calibration):
            self._warn(
                "A client waits for a fixation, and the box has no gaze in degrees. "
                "Run `pupilbox calibrate gaze`."
            )

    def _mark(self, fields: Mapping[str, Any]) -> None:
        self._need("markers", "send markers")
        label, stamp = fields.get("label"), fields.get("timestamp")
        if isinstance(label, bool) or not isinstance(label, str | int | float):
            raise InputError("An annotation needs a 'label'. Give it some text.")
        # The rest is not worth losing a marker for.
        text, time_s, now_s = str(label), number(stamp), self._daemon.clock.now_s()
        time_s = now_s if time_s is None else time_s - self._publisher.offset_s
        if stamp is not None and (number(stamp) is None or abs(time_s - now_s) > _FURTHEST_S):
            time_s = now_s
            self._warn(
                f"The marker {text[:40]!r} is timed at its arrival: its timestamp is not on the "
                "stream's clock. Take the time from the command 't', or send none."
            )
        more = _custom_fields(fields)
        if more and len(marker_text(text, more)) > _LONGEST_MARKER:
            more = {}
            self._warn(
                f"The marker {text[:40]!r} is kept without its fields, which make it over "
                f"{_LONGEST_MARKER} characters. Send fewer."
            )
        self._daemon.commands.call("mark", {"text": text, "time_s": time_s, "fields": more})
        self.markers += 1

    def _need(self, power: str, what: str) -> None:
        if power not in self._allow:
            raise InputError(
                f"Clients may not {what}. Add '{power}' to streams.zmq.allow in the rig file."
            )

    def _warn(self, text: str) -> None:
        now_s = self._daemon.clock.now_s()
        if now_s >= self._warn_s:
            self._warn_s = now_s + _WARN_EVERY_S
            self._daemon.loop.post(Event(now_s, "warning", reason="streams", detail=text))
