"""The real daemon on a simulated tracker, stepped by the test."""

import contextlib
import sys
import time
from functools import partial

from appliance.box.services import attached
from appliance.config.rig import virtual_rig
from appliance.config.tracker import TrackerSettings
from appliance.daemon.daemon import Daemon
from hw.sim.subject import VirtualSubject
from hw.trackers.eyelink import EyeLinkLink
from tests.fakes.eyelink import SimulatedPylink
from tests.fakes.keeper import simulated_devices
from tests.fakes.pupil_capture import SimulatedCapture
from tests.support import profile_with, wait_until

# Ready after half a second, and fires often.
EAGER = profile_with(
    phase={"detector": "published", "published": {"baseline_s": 0.5}}, gate={"interval_s": 0.3}
)
SUBJECT = VirtualSubject()
LATENCY_S = 0.008


class Bench:
    def __init__(self, clock, out, **settings):
        self.clock, self.out = clock, out
        rig = virtual_rig(EAGER).model_copy(
            update={"tracker": TrackerSettings(host="127.0.0.1", **settings)}
        )
        self.daemon = Daemon(EAGER, rig, simulated_devices(EAGER, rig, clock), clock)
        self.tracker = self.daemon.devices.source.tracker

    @contextlib.contextmanager
    def running(self):
        with contextlib.closing(self.daemon), attached(self.daemon):
            self.daemon.loop.outputs.open(False)
            self.daemon.loop.source.open(False)
            self.daemon.start_recording(self.out, self.daemon.origin_s)
            self.connect()
            self.daemon.loop.set_armed(True)
            yield self

    @property
    def now_s(self):
        """The time as the recording gives it."""
        return self.clock.now_s() - self.daemon.origin_s

    @property
    def fault(self):
        return self.daemon.status()["faults"].get("tracker", "")

    def turn(self):
        self.daemon.loop.handle(self.daemon.loop.source.read(0.002))

    def until(self, condition, step_s=0.0):
        def turned():
            self.clock.sleep(step_s)
            self.turn()
            return condition()

        return wait_until(turned, 20)


class CoreBench(Bench):
    def __init__(self, clock, out, capture, **settings):
        self.capture = capture
        settings = {"eye": "right", **settings}
        super().__init__(clock, out, driver="pupil-core", port=capture.port, **settings)

    def connect(self):
        """Wait until samples get through. They are invalid, so they fire nothing."""
        before = self.daemon.monitor.samples

        def heard():
            self.send(1, confidence=0)
            return self.daemon.monitor.samples > before

        self.until(heard, 0.01)
        self.clock.sleep(0.01)
        self.send(2, confidence=0)  # once this is through, no other is on its way
        self.until(lambda: self.daemon.monitor.latest.extra["diameter_px"] == 2)

    def send(self, diameter_px, confidence=0.99, age_s=LATENCY_S, eyes=(0, 1)):
        for eye in eyes:
            self.capture.send_pupil(eye, self.clock.now_s() - age_s, diameter_px, confidence)

    def deliver(self):
        """Turn the loop until the sample just sent has come through."""
        before, deadline_s = self.daemon.monitor.samples, time.monotonic() + 20
        while self.daemon.monitor.samples == before:
            assert time.monotonic() < deadline_s, self.fault
            self.turn()
        return self.daemon.monitor.latest

    def play(self, seconds, fps=30):
        for _ in range(round(seconds * fps)):
            self.clock.sleep(1 / fps)
            pose = SUBJECT.pose(self.clock.now_s() - LATENCY_S)
            self.send(pose.diameter_px, 0.99 if pose.closure < 0.3 else 0.1, eyes=(1, 0))
            self.deliver()


class EyeLinkBench(Bench):
    """The driver runs in this process here, so that it can share the test's clock."""

    def __init__(self, clock, out, monkeypatch, **settings):
        self.pylink = SimulatedPylink("127.0.0.1", SUBJECT.pose, clock)
        monkeypatch.setitem(sys.modules, "pylink", self.pylink)
        driver = partial(EyeLinkLink, clock=clock, pylink=self.pylink)
        monkeypatch.setattr("appliance.services.trackers.source.EyeLinkProcess", driver)
        super().__init__(clock, out, driver="eyelink", **{"eye": "right", **settings})

    def connect(self):
        before = self.daemon.monitor.samples
        self.until(lambda: self.daemon.monitor.samples > before, 0.05)

    def play(self, seconds):
        end_s = self.clock.now_s() + seconds
        while self.clock.now_s() < end_s:
            self.daemon.loop.turn()


@contextlib.contextmanager
def capture_running(clock):
    capture = SimulatedCapture(clock)
    try:
        yield capture
    finally:
        capture.quit()


def fired_between(events, start_s, end_s):
    fired = events[events.accepted == 1]
    return fired[fired.time_s.between(start_s, end_s) & (fired.output != "")]
