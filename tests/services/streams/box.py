"""The real daemon with its streams, fed by the test one observation at a time."""

import contextlib
import math

import msgpack
import zmq

from appliance.box.services import attached
from appliance.config.rig import Rig, virtual_rig
from appliance.core.events import Sample
from appliance.daemon.daemon import Daemon
from appliance.vision.measurement import Ellipse, Measurement
from appliance.vision.observation import Observation
from tests.fakes.keeper import simulated_devices
from tests.services.trackers.rigs import EAGER
from tests.support import logged_events, wait_until

PATIENCE_MS = 30_000  # only ends a hang


class Box:
    def __init__(self, clock, folder, unit, streams, profile=EAGER):
        self.clock, self.unit, self.number = clock, unit, 0
        values = virtual_rig(profile).model_dump()
        values["camera"]["mm_per_px"] = 0.1 if unit == "mm" else None
        values["storage"]["folder"] = folder
        rig = Rig.model_validate(values | {"streams": streams})
        self.daemon = Daemon(profile, rig, simulated_devices(profile, rig, clock), clock)
        with contextlib.ExitStack() as stack:
            self._context = zmq.Context()
            stack.callback(self._context.destroy, 0)
            stack.callback(self.daemon.close)
            services = stack.enter_context(contextlib.ExitStack())
            services.enter_context(attached(self.daemon))
            self.stop_services = services.close
            self.daemon.loop.outputs.open(False)
            self.daemon.state.ready()
            self.close = stack.pop_all().close
        self._remote, self._sockets = None, []

    def status(self, stream="zmq"):
        return self.daemon.status()["streams"][stream]

    def feed(self, image=None, valid=True, period_s=0.02):
        """One frame of a pupil that swings once a second. Returns its sample."""
        self.clock.sleep(period_s)
        self.number += 1
        time_s = round(self.clock.now_s() - 0.005, 6)
        size_px = 50 + 5 * math.sin(math.tau * self.number / 50) + math.sin(self.number / 31)
        size_mm = size_px / 10 if self.unit == "mm" else None
        shape = Ellipse(80, 60, size_px, 0.8 * size_px, 10)
        found = Measurement("", shape, size_px, size_mm, confidence=0.9)
        sample = Sample(time_s, found.pupil, self.number, 80, 60)
        if not valid:
            found, sample = Measurement("blink"), Sample(time_s, None, self.number)
        self.daemon.loop.handle(Observation(sample, found, image))
        return sample

    def events(self, kind):
        self.daemon.loop.announce([])
        return [event for event in logged_events(self.daemon) if event.kind == kind]

    def socket(self, kind, port, **options):
        socket = self._context.socket(kind)
        self._sockets.append(socket)
        for key, value in {"rcvtimeo": PATIENCE_MS, **options}.items():
            setattr(socket, key, value)
        socket.connect(f"tcp://127.0.0.1:{port}")
        return socket

    def ask(self, *frames):
        self._remote = self._remote or self.socket(zmq.REQ, self.status()["port"])
        self._remote.send_multipart([_as_bytes(frame) for frame in frames])
        return self._remote.recv_string()

    def subscribe(self, topic, **options):
        """Each test's topics differ, so the count tells when the box has heard."""
        before = self.status()["subscriptions"]
        socket = self.socket(zmq.SUB, self.ask("SUB_PORT"), **options)
        socket.subscribe(topic)
        wait_until(lambda: self.status()["subscriptions"] > before)
        return socket


def _as_bytes(frame):
    if isinstance(frame, dict):
        return msgpack.packb(frame)
    return frame.encode() if isinstance(frame, str) else frame


def receive(socket):
    return msgpack.unpackb(socket.recv_multipart()[1])
