"""Lab Streaming Layer outlets: the pupil, markers as text, and triggers as numbers."""

from __future__ import annotations

import contextlib
import math
import select
import socket
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from appliance import __version__
from appliance.config.streams import LslSettings
from appliance.core.events import KINDS, TRIGGER_KINDS, Event
from appliance.core.workers import Worker
from appliance.daemon.daemon import Daemon
from appliance.daemon.listeners import is_trigger
from appliance.daemon.receipts import settled
from appliance.phase.requests import WITHHELD
from appliance.services.streams.relay import WAIT_S, Relay
from appliance.vision.observation import Observation
from hw.clock import Clock
from hw.errors import SetupError, require

_CODES = {kind.name: kind.lsl_code for kind in sorted(KINDS, key=lambda kind: kind.lsl_code)}
_LINGER_S = 0.1
_UNITS = {"px": "pixels", "mm": "mm"}


class _Channel(NamedTuple):
    label: str
    type: str
    unit: str


def _load_pylsl() -> Any:
    try:
        return require("pylsl", "lsl")
    except RuntimeError as error:
        raise SetupError(
            "pylsl found no liblsl, which its package lacks on ARM boards. Install liblsl 1.16 or "
            "later from github.com/sccn/liblsl, or name the library's file in PYLSL_LIB."
        ) from error


def _offset_s(lsl_clock: Callable[[], float], clock: Clock) -> float:
    """Return LSL's clock minus the box's. Both are monotonic, so once is enough."""
    trips = [(lsl_clock(), clock.now_s(), lsl_clock()) for _ in range(20)]
    before_s, now_s, after_s = min(trips, key=lambda trip: trip[2] - trip[0])
    return 0.0 if before_s <= now_s <= after_s else (before_s + after_s) / 2 - now_s


def marker_text(event: Event) -> str | None:
    """Return what the marker stream says of an event. It is silent on those that were refused."""
    if is_trigger(event):
        return event.kind
    if event.kind in TRIGGER_KINDS and event.reason in WITHHELD:
        return f"{'sham' if event.reason == 'sham' else 'control'}: {event.kind}"
    unfired = event.reason if event.kind == "request" else event.output and not event.accepted
    if event.kind in (*TRIGGER_KINDS, "frame") or unfired:  # or they bury the rest
        return None
    # The prefix keeps a marker that says "peak" from passing as a trigger.
    about = event.detail or event.reason or event.output
    if event.kind == "code":
        about = f"{event.code}, {about}"
    elif event.kind in ("request", "timeout"):
        about = f"{about}, trial {event.trial}"
    return f"{event.kind}: {about}" if about else event.kind


class _Outlets:
    """The box's LSL streams.

    Every stream has rate 0, so that no reader fits a straight line over lost frames.
    """

    def __init__(self, daemon: Daemon, name: str, eye: str, relay: Relay) -> None:
        self._pylsl, self._relay = _load_pylsl(), relay
        self._offset_s = _offset_s(self._pylsl.local_clock, daemon.clock)
        source, tracker = daemon.devices.source, daemon.rig.tracker
        measure = str(source.about()["pupil_measure"]).capitalize()
        place = (
            "Screen" if tracker and tracker.driver == "eyelink" and not daemon.meter else "Pupil"
        )
        channels = (
            _Channel("pupil", measure, _UNITS.get(source.unit, "arbitrary")),
            _Channel("x", f"{place}X", "pixels"),
            _Channel("y", f"{place}Y", "pixels"),
            _Channel("confidence", "Confidence", "normalized"),
            _Channel("frame", "FrameNumber", "count"),
        )
        marker, code = _Channel("marker", "Marker", "none"), _Channel("trigger", "Stim", "none")
        pupil = self._describe(name, "Gaze", "double64", channels, eye)
        markers = self._describe(f"{name}-markers", "Markers", "string", (marker,), eye)
        triggers = self._describe(f"{name}-triggers", "Markers", "int32", (code,), eye)
        codes = triggers.desc().append_child("codes")
        for kind, value in _CODES.items():
            codes.append_child_value(kind, str(value))
        try:
            self.outlets = [self._pylsl.StreamOutlet(info) for info in (pupil, markers, triggers)]
        except RuntimeError as error:
            advice = "Check the ports and addresses in lsl_api.cfg."
            raise SetupError(f"The LSL outlets cannot be opened ({error}). {advice}") from error
        self.sent = 0
        self._name, self._size_unit, self._meter = name, channels[0].unit, daemon.meter

    def turn(self) -> None:
        select.select([self._relay.ready], [], [], WAIT_S)
        self._relay.clear_wake()
        pupil, markers, triggers, *more = self.outlets
        if not more and self._has_more():
            self.outlets.append(self._pylsl.StreamOutlet(self._describe_more()))
        for event in filter(None, map(settled, self._relay.events.take())):
            if is_trigger(event):
                self._push(triggers, [_CODES[event.kind]], event.time_s)
            if text := marker_text(event):
                self._push(markers, [text.encode(errors="replace").decode()], event.time_s)
        for observation in self._relay.samples.take():
            self._push(pupil, self._values(observation), observation.sample.time_s)
            for outlet in more:
                self._push(outlet, self._more_values(observation), observation.sample.time_s)

    def _has_more(self) -> bool:
        meter = self._meter
        return bool(meter and (meter.calibration or meter.motion or meter.settings.eye == "both"))

    def _describe_more(self) -> Any:
        """Describe the stream of the gaze, both eyes and the face's motion.

        It is separate, since programs count on the channels and the type of the pupil's stream.
        """
        channels = (
            _Channel("gaze_x", "DirectionX", "degrees"),
            _Channel("gaze_y", "DirectionY", "degrees"),
            _Channel("pupil_left", "Diameter", self._size_unit),
            _Channel("pupil_right", "Diameter", self._size_unit),
            _Channel("motion", "Motion", "arbitrary"),
        )
        return self._describe(f"{self._name}-gaze", "EyeTracking", "double64", channels, "both")

    @staticmethod
    def _more_values(observation: Observation) -> list[float]:
        sample, found = observation.sample, observation.measurement
        sizes = [eye.pupil for eye in found.eyes] if found and found.eyes else [None, None]
        values = (*(sample.gaze_deg or (None, None)), *sizes, sample.motion)
        return [math.nan if value is None else value for value in values]

    def _push(self, outlet: Any, values: list[Any], time_s: float) -> None:
        outlet.push_sample(values, time_s + self._offset_s)
        self.sent += 1

    @staticmethod
    def _values(observation: Observation) -> list[float]:
        sample, found = observation.sample, observation.measurement
        confidence = found.confidence if found else (observation.extra or {}).get("confidence")
        values = (sample.pupil, sample.x, sample.y, confidence, sample.frame)
        return [math.nan if value is None else value for value in values]

    def _describe(
        self, name: str, kind: str, number_type: str, channels: tuple[_Channel, ...], eye: str
    ) -> Any:
        # A steady source id lets a recorder find the stream again after the box restarts.
        source_id = f"{socket.gethostname()}/{name}"
        info = self._pylsl.StreamInfo(name, kind, len(channels), 0, number_type, source_id)
        listed = info.desc().append_child("channels")
        for channel in channels:
            entry = listed.append_child("channel")
            for key, value in {**channel._asdict(), "eye": eye}.items():
                entry.append_child_value(key, value)
        acquisition = info.desc().append_child("acquisition")
        acquisition.append_child_value("model", "pupilbox")
        acquisition.append_child_value("version", __version__)
        info.desc().append_child("synchronization").append_child_value("can_drop_samples", "true")
        return info


@contextlib.contextmanager
def serve_lsl(
    daemon: Daemon, settings: LslSettings, eye: str
) -> Iterator[Callable[[], dict[str, Any]]]:
    """Serve until the block ends. Yields what gives the status."""
    with contextlib.closing(Relay()) as relay:
        outlets = _Outlets(daemon, settings.name, eye, relay)
        try:
            with Worker("LSL outlet", outlets.turn):
                daemon.listen(relay)
                yield lambda: {
                    "name": settings.name,
                    "inlets": any(outlet.have_consumers() for outlet in list(outlets.outlets)),
                    "sent": outlets.sent,
                    "lost": relay.lost,
                }
        finally:
            daemon.ignore(relay)
            if any(outlet.have_consumers() for outlet in outlets.outlets):
                time.sleep(_LINGER_S)  # closing an outlet drops what it has not yet sent
            outlets.outlets.clear()  # pylsl closes an outlet when it is let go
