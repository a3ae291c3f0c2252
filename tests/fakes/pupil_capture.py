"""Pupil Capture's network interface, on real ZeroMQ sockets on loopback."""

from __future__ import annotations

import threading
from typing import Any

import cv2
import msgpack
import zmq
from numpy.typing import NDArray

from hw.clock import Clock

MM_PER_PX = 0.08


class SimulatedCapture:
    """Answers Pupil Remote by itself; the caller sends each sample and frame.

    `quit` and `launch` are a crash and a restart: only Pupil Remote keeps its port.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.port = 0
        self.offset_s = 77.0 - clock.now_s()
        self.can_record = True
        self.recordings: list[str] = []
        self.annotations: list[dict[str, Any]] = []
        self._lock = threading.Lock()
        self.launch()

    def launch(self) -> None:
        self.recording = self._annotating = False
        self.frozen_models: set[int] = set()
        self.topics: set[str] = set()
        """What is subscribed to just now."""
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._remote, self._out = self._context.socket(zmq.REP), self._context.socket(zmq.XPUB)
        self._remote.bind(f"tcp://127.0.0.1:{self.port or '*'}")
        self.port = int(self._remote.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        self._sub_port = self._out.bind_to_random_port("tcp://127.0.0.1")
        self._quitting = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def quit(self) -> None:
        self._quitting.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def send(self, frames: list[bytes]) -> None:
        with self._lock:
            if not self._quitting.is_set():
                self._out.send_multipart(frames)

    def send_pupil(
        self, eye: int, capture_s: float, diameter_px: float, confidence: float = 0.99
    ) -> None:
        """Publish what both detectors make of one frame. `capture_s` is on the box's clock."""
        ellipse = {"center": [96.0, 90.0], "axes": [0.9 * diameter_px, diameter_px], "angle": 80.0}
        common = {
            "id": eye,
            "timestamp": capture_s + self.offset_s,
            "confidence": confidence,
            "norm_pos": [0.5, 0.53],
            "diameter": diameter_px,
        }
        self._publish(f"pupil.{eye}.2d", {**common, "method": "2d c++", "ellipse": ellipse})
        size_mm = MM_PER_PX * diameter_px
        model = {
            "ellipse": ellipse,
            "diameter_3d": size_mm,
            "model_confidence": 1.0 if 1 <= size_mm <= 9 else 0.1,
        }
        solid = {**common, "method": "pye3d 0.3.2 real-time", **(model if confidence else {})}
        self._publish(f"pupil.{eye}.3d", solid)

    def send_frame(self, topic: str, capture_s: float, grey: NDArray[Any], kind: str) -> None:
        """Publish a picture as jpeg, bgr, yuv or gray."""
        data = {
            "jpeg": cv2.imencode(".jpg", grey)[1].tobytes(),
            "bgr": cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR).tobytes(),
            "yuv": grey.tobytes() + b"\x80" * grey.size,
            "gray": grey.tobytes(),
        }[kind]
        about = {"height": grey.shape[0], "width": grey.shape[1], "index": 0, "format": kind}
        self._publish(topic, {**about, "timestamp": capture_s + self.offset_s}, data)

    def _publish(self, topic: str, fields: dict[str, Any], *raw: bytes) -> None:
        self.send([topic.encode(), msgpack.packb({"topic": topic, **fields}), *raw])

    def _serve(self) -> None:
        while not self._quitting.is_set():
            with self._lock:
                while self._out.poll(0):
                    change = self._out.recv()
                    (self.topics.add if change[0] else self.topics.discard)(change[1:].decode())
            if self._remote.poll(10):
                frames = self._remote.recv_multipart()
                reply = self._forward(frames) if frames[1:] else self._carry_out(frames[0].decode())
                self._remote.send_string(reply)

    def _carry_out(self, command: str) -> str:
        if command == "SUB_PORT":
            return str(self._sub_port)
        if command[0] == "t":
            return repr(self._clock.now_s() + self.offset_s)
        if command[0] == "R" and self.can_record and not self.recording:
            self.recording = True
            self.recordings.append(command[2:])
            started = {"subject": "recording.started", "rec_path": f"recordings/{command[2:]}/000"}
            self._publish("notify.recording.started", started)
        elif command[0] == "r":
            self.recording = False
        return "OK" if command[0] in "Rr" else "Unknown command."

    def _forward(self, frames: list[bytes]) -> str:
        fields = msgpack.unpackb(frames[1])
        if frames[0] == b"annotation" and self._annotating and self.recording:
            self.annotations.append(fields)
        elif frames[0] == b"notify.start_plugin":
            self._annotating |= fields["name"] == "Annotation_Capture"
        elif (
            frames[0] == b"notify.pupil_detector.set_properties"
            and fields["detector_plugin_class_name"] == "Pye3DPlugin"
            and fields["values"].get("is_long_term_model_frozen")
        ):
            self.frozen_models.add(fields["eye_id"])
        self.send(frames)
        return "Message forwarded."
