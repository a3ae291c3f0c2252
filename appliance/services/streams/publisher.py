"""The socket that subscribers read. One thread calls `turn`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import filterfalse
from typing import Any

import zmq

from appliance.config.streams import ZmqSettings
from appliance.core.workers import Mailbox
from appliance.daemon.daemon import Daemon
from appliance.daemon.listeners import is_trigger
from appliance.daemon.receipts import is_bookkeeping
from appliance.services.streams.gaze_data import FixationFinder, gaze_datum
from appliance.services.streams.pupil_data import as_bgr, event_datum, pupil_datum
from appliance.services.streams.relay import WAIT_S, Relay
from appliance.vision.observation import Observation
from hw.trackers.pupil_protocol import pack

_PATIENCE_MS = 5  # lets a burst drain, so that only a subscriber that has stopped reading loses
_WAITING, _WAITING_WITH_FRAMES = 1000, 64  # a frame is up to 0.9 MB


class Publisher:
    """Publishes samples and events over ZeroMQ.

    It builds only the messages that somebody has subscribed to.
    """

    def __init__(
        self,
        daemon: Daemon,
        socket: zmq.Socket[bytes],
        relay: Relay,
        eye: int,
        settings: ZmqSettings,
    ) -> None:
        self._daemon, self._socket, self._relay = daemon, socket, relay
        self._eye, self._frames, self._screen_deg = eye, settings.frames, settings.screen_deg
        self.fixations = FixationFinder()
        socket.sndhwm = _WAITING_WITH_FRAMES if self._frames else _WAITING
        socket.sndtimeo = _PATIENCE_MS
        socket.setsockopt(zmq.XPUB_NODROP, 1)
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
        self._poller.register(relay.ready.fileno(), zmq.POLLIN)
        self._passing: Mailbox[list[bytes]] = Mailbox(_WAITING)
        self._sequence: Counter[str] = Counter()
        self._pictured: Observation | None = None
        self._recorder: Any = None
        relay.wanted = False
        self.topics: frozenset[bytes] = frozenset()
        self.offset_s = 0.0
        """The stream's clock minus the box's."""
        self.sent = self.overflows = 0

    @property
    def lost(self) -> int:
        """Messages that no subscriber got, because this thread fell behind."""
        return self._relay.lost + self._passing.lost

    def pass_on(self, frames: list[bytes]) -> None:
        """Publish a client's message. Called on Pupil Remote's thread."""
        self._passing.put(frames)
        self._relay.wake()

    def turn(self) -> None:
        if self._socket in dict(self._poller.poll(round(1000 * WAIT_S))):
            self._note_subscriptions()
        self._relay.clear_wake()
        for event in filterfalse(is_bookkeeping, self._relay.events.take()):
            fields = event_datum(event, self.offset_s)
            if is_trigger(event):
                self._publish(f"trigger.{event.kind}", fields)
            self._publish(f"event.{event.kind}", fields)
        for frames in self._passing.take():
            self._send(frames)
        samples, pictured = self._relay.samples.take(), self._relay.pictured
        image = pictured.image if pictured else None
        for observation in samples:
            self._publish_sample(observation, None if image is None else image.shape)
        if self._frames and pictured:
            self._publish_picture(pictured)
        self._publish_recording()

    def _note_subscriptions(self) -> None:
        topics = set(self.topics)
        while self._socket.poll(0):
            change = self._socket.recv_multipart()[0]
            if change[:1] == b"\x01":
                topics.add(change[1:])
            elif change[:1] == b"\x00":
                topics.discard(change[1:])
        self._relay.wanted = bool(topics)
        self.topics = frozenset(topics)

    def _subscribed(self, topic: str) -> bool:
        return topic.encode().startswith(tuple(self.topics))

    def _publish_sample(self, observation: Observation, shape: tuple[int, ...] | None) -> None:
        found, sample = observation.measurement, observation.sample
        if not (found and (meter := self._daemon.meter) and meter.settings.eye == "both"):
            self._publish_pupil(observation, self._eye, shape)
            self._publish_gaze(observation, self._eye, shape)
            return
        for side, eye in enumerate(found.eyes or (found, found)):
            one = Observation(replace(sample, pupil=eye.pupil), eye)
            self._publish_pupil(one, self._eye ^ side, shape)
            if side == found.lead:
                self._publish_gaze(one, self._eye ^ side, shape)

    def _publish_gaze(self, seen: Observation, eye: int, shape: tuple[int, ...] | None) -> None:
        topic, gaze_deg = f"gaze.2d.{eye}.", seen.sample.gaze_deg
        time_s = seen.sample.time_s + self.offset_s
        confidence = float(seen.measurement.confidence or 1) if seen.measurement else 0.0
        if gaze_deg and self._subscribed(topic):
            base = {"topic": f"pupil.{eye}.2d", **self._pupil_fields(seen, eye, "2d", shape)}
            stamp = {"timestamp": time_s, "confidence": confidence, "base_data": [base]}
            self._publish(topic, {**gaze_datum(gaze_deg, self._screen_deg), **stamp})
        if self._subscribed("fixations") and (
            fixation := self.fixations.step(time_s, gaze_deg, confidence, self._screen_deg)
        ):
            self._publish("fixations", fixation)

    def _publish_pupil(self, seen: Observation, eye: int, shape: tuple[int, ...] | None) -> None:
        # With no scale there are no millimetres, and so no 3d topic.
        for method in ("2d", "3d") if self._daemon.devices.source.unit == "mm" else ("2d",):
            if self._subscribed(topic := f"pupil.{eye}.{method}"):
                self._publish(topic, self._pupil_fields(seen, eye, method, shape))

    def _pupil_fields(
        self, seen: Observation, eye: int, method: str, shape: tuple[int, ...] | None
    ) -> dict[str, Any]:
        unit = self._daemon.devices.source.unit
        fields = pupil_datum(seen, unit, (shape[1], shape[0]) if shape else None)
        if method == "3d":
            fields["diameter_3d"] = fields["pupil"] or 0.0
        stamp = {"id": eye, "timestamp": seen.sample.time_s + self.offset_s}
        return {**fields, **stamp, "method": f"{method} pupilbox"}

    def _publish_picture(self, seen: Observation) -> None:
        before, self._pictured = self._pictured, seen
        # There is one camera. PyPlr's light stamper looks at the world's unless told otherwise.
        topics = list(filter(self._subscribed, (f"frame.eye.{self._eye}", "frame.world")))
        time_s = (seen.extra or {}).get("image_time_s") or seen.sample.time_s
        repeated = before is seen or (seen.extra and before and before.image is seen.image)
        if not topics or seen.image is None or repeated:
            return
        image = as_bgr(seen.image)
        fields = {
            "width": image.shape[1],
            "height": image.shape[0],
            "index": seen.sample.frame,
            "timestamp": time_s + self.offset_s,
            "format": "bgr",
        }
        for topic in topics:
            self._publish(topic, fields, image.tobytes())

    def _publish_recording(self) -> None:
        recorder, before = self._daemon.recorder, self._recorder
        if recorder is not before:
            self._recorder = recorder
            for subject, one in (("recording.stopped", before), ("recording.started", recorder)):
                if one:
                    fields = {
                        "subject": subject,
                        "rec_path": str(one.writer.folder),
                        "start_time_synced": one.origin_s + self.offset_s,
                    }
                    self._publish(f"notify.{subject}", fields)

    def _publish(self, topic: str, fields: Mapping[str, Any], *raw: bytes) -> None:
        if self._subscribed(topic):
            self._sequence[topic] += 1
            self._send([*pack(topic, {**fields, "sequence": self._sequence[topic]}), *raw])

    def _send(self, frames: list[bytes]) -> None:
        # ZeroMQ drops in silence. Told not to drop, it says that a queue is full; then the message
        # goes to the others, and that subscriber is left out until it has caught up.
        try:
            self._socket.send_multipart(frames)
        except zmq.Again:
            self.overflows += 1
            self._socket.setsockopt(zmq.XPUB_NODROP, 0)
            self._socket.send_multipart(frames)
            self._socket.setsockopt(zmq.XPUB_NODROP, 1)
        self.sent += 1
