"""Pupil Core, through the network interface of Pupil Capture or Pupil Service."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
import zmq
from numpy.typing import NDArray

from hw.clock import Clock
from hw.errors import DeviceError
from hw.trackers.pupil_protocol import number, pack, unpack
from hw.trackers.tracker import EyeChoice, Reading

COLUMNS = ("eye", "confidence", "diameter_px", "gaze_x", "gaze_y")
_ANSWER_MS = 2000
_CONFIRM_S = 5.0
_MOST_AT_ONCE = 5000
_PLAUSIBLE_MM = (1, 9)  # the 3D detector's own limits


@dataclass(frozen=True)
class PupilCoreOptions:
    """How to use a Pupil Core.

    `eye` is 0 for the right, 1 for the left, None for the more confident.
    """

    host: str
    port: int
    eye: int | None = None
    method: str = "2d"
    min_confidence: float = 0.6
    freeze_model: bool = False
    frame_topic: str | None = None
    annotate: bool = False


def parse_pupil(frames: Sequence[bytes], options: PupilCoreOptions) -> Reading | None:
    """Return a `pupil.*` message as a reading, or None if it has no time or no eye."""
    try:
        _, datum = unpack(frames)
    except ValueError:
        return None
    time_s, eye = number(datum.get("timestamp")), number(datum.get("id"))
    if time_s is None or eye not in (0, 1):
        return None
    confidence = min(1.0, max(0.0, number(datum.get("confidence")) or 0.0))
    pupil = diameter_px = number(datum.get("diameter"))
    if options.method == "3d":
        pupil = number(datum.get("diameter_3d")) or 0
        doubted = (number(datum.get("model_confidence", 1)) or 0) < 0.5
        pupil = None if doubted or not _PLAUSIBLE_MM[0] <= pupil <= _PLAUSIBLE_MM[1] else pupil
    if pupil is None or pupil <= 0 or confidence < options.min_confidence or not confidence:
        pupil = None
    ellipse = datum.get("ellipse")
    center = ellipse.get("center") if isinstance(ellipse, dict) and pupil else None
    x, y = map(number, center) if isinstance(center, list) and len(center) == 2 else (None, None)
    values = (int(eye == 1), confidence, diameter_px, x, y)
    return Reading(time_s, pupil, dict(zip(COLUMNS, values, strict=True)))


def parse_frame(frames: Sequence[bytes]) -> tuple[float, NDArray[Any]] | None:
    """Return the time and the grey picture of a `frame.*` message, or None if it is damaged."""
    try:
        _, about = unpack(frames)
        raw, kind = np.frombuffer(frames[2], np.uint8), about["format"]
        height, width = int(about["height"]), int(about["width"])
        image: NDArray[Any] | None
        if kind == "jpeg":
            image = cv2.imdecode(raw, cv2.IMREAD_GRAYSCALE)
        elif kind == "bgr":
            image = cv2.cvtColor(raw.reshape(height, width, 3), cv2.COLOR_BGR2GRAY)
        else:  # gray, or yuv, whose first plane is the grey picture
            image = raw[: height * width].reshape(height, width)
    except (LookupError, OverflowError, TypeError, ValueError, cv2.error):
        return None
    time_s = number(about.get("timestamp"))
    return None if time_s is None or image is None or not image.size else (time_s, image)


class PupilCoreLink:
    """One connection. Capture takes new ports at each launch, so a lost one is not reused."""

    def __init__(self, name: str, options: PupilCoreOptions, clock: Clock) -> None:
        self._name, self._options, self._clock = name, options, clock
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._remote = self._context.socket(zmq.REQ)
        self._pupils, self._others = (self._context.socket(zmq.SUB) for _ in range(2))
        self._choice = EyeChoice() if options.eye is None else None
        self._confirm_by_s = math.inf
        self.picture: tuple[float, NDArray[Any]] | None = None

    def connect(self) -> None:
        options = self._options
        eyes = (0, 1) if options.eye is None else (options.eye,)
        for eye in eyes:
            self._pupils.subscribe(f"pupil.{eye}.{options.method}")
        self._others.subscribe("notify.recording.started")
        self._others.rcvhwm = 8  # a world frame is megabytes
        if options.frame_topic:
            self._others.subscribe(options.frame_topic)
        self._connect_socket(self._remote, options.port)
        port = int(self._ask_number("SUB_PORT"))
        self._connect_socket(self._others, port)
        self._connect_socket(self._pupils, port)
        if options.annotate:
            self._notify("start_plugin", name="Annotation_Capture", args={})
        for eye in eyes if options.freeze_model else ():
            self._notify(
                "pupil_detector.set_properties",
                values={"is_long_term_model_frozen": True},
                detector_plugin_class_name="Pye3DPlugin",
                eye_id=eye,
            )

    def take(self, timeout_s: float) -> list[Reading]:
        # ZeroMQ's own thread has done the networking: this only empties a queue in memory.
        readings: list[Reading] = []
        if timeout_s:
            self._pupils.poll(math.ceil(1000 * timeout_s))
        for frames in self._drain(self._pupils):
            reading = parse_pupil(frames, self._options)
            if reading and self._choice:
                reading = self._choose(self._choice, reading)
            if reading:
                readings.append(reading)
        return readings

    def time_s(self) -> float:
        return self._ask_number("t")

    def annotate(self, text: str, time_s: float) -> None:
        # Through Pupil Remote, which acknowledges; the PUB port would lose the first and the last.
        self._ask(pack("annotation", {"label": text, "timestamp": time_s, "duration": 0.0}))

    def record(self, name: str | None) -> None:
        self._ask([b"r" if name is None else f"R {name}".encode(errors="replace")])
        self._confirm_by_s = math.inf if name is None else self._clock.now_s() + _CONFIRM_S

    def maintain(self) -> list[tuple[bool, str]]:
        news, newest = [], None
        for frames in self._drain(self._others):
            if frames[0].startswith(b"frame."):
                newest = frames
                continue
            try:
                folder = str(unpack(frames)[1].get("rec_path"))[:300]
            except ValueError:
                continue
            self._confirm_by_s = math.inf
            news.append((False, f"Pupil Capture is recording to {folder}"))
        if newest:
            self.picture = parse_frame(newest) or self.picture
        if self._clock.now_s() > self._confirm_by_s:
            self._confirm_by_s = math.inf
            doubt = (
                f"{self._name} has not confirmed that it began to record. Look at its window: "
                "it may have been recording already. Pupil Service cannot record."
            )
            news.append((True, doubt))
        return news

    def disconnect(self) -> None:
        self._context.destroy(linger=0)

    def _choose(self, choice: EyeChoice, reading: Reading) -> Reading | None:
        eye, now_s = int(reading.values["eye"] or 0), self._clock.now_s()
        choice.hear(eye, reading.values["confidence"] or 0.0, now_s)
        if eye != choice.eye:
            return None
        return reading if choice.settled(now_s) else Reading(reading.time_s, None, reading.values)

    @staticmethod
    def _drain(socket: zmq.Socket[bytes]) -> list[list[bytes]]:
        messages: list[list[bytes]] = []
        while len(messages) < _MOST_AT_ONCE and socket.poll(0):
            messages.append(socket.recv_multipart())
        return messages

    def _connect_socket(self, socket: zmq.Socket[bytes], port: int) -> None:
        try:
            socket.connect(f"tcp://{self._options.host}:{port}")
        except zmq.ZMQError as error:
            advice = "Check tracker.host and tracker.port."
            raise DeviceError(f"{self._name} cannot be reached ({error}). {advice}") from error

    def _notify(self, subject: str, **fields: object) -> None:
        self._ask(pack(f"notify.{subject}", {"subject": subject, **fields}))

    def _ask(self, frames: list[bytes]) -> bytes:
        if self._remote.poll(_ANSWER_MS, zmq.POLLOUT):
            self._remote.send_multipart(frames)
            if self._remote.poll(_ANSWER_MS):
                return self._remote.recv_multipart()[0]
        raise DeviceError(
            f"{self._name} does not answer. Start Pupil Capture there, and check the cable and "
            "that tracker.host and tracker.port match its Network API menu."
        )

    def _ask_number(self, command: str) -> float:
        reply = self._ask([command.encode()])
        try:
            value = number(float(reply))
        except ValueError:
            value = None
        if value is None:
            raise DeviceError(
                f"{self._name} answered {command} with {reply[:40]!r}, so it is no Pupil Remote. "
                "Check tracker.port."
            )
        return value
