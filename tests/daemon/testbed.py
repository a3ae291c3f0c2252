"""The real daemon on the real camera and GPIO drivers, over simulators that can be made to fail.

Each picture carries the time at which it was truly taken, and that reaches samples.csv as
center_x_px. So a stale trigger shows, whatever the frame's stamp claimed.
"""

import math
import struct

import numpy as np
import pytest
from gpiod import _ext

from appliance.daemon.daemon import Daemon
from appliance.daemon.devices import CameraSource, Devices
from appliance.recording.reader import read_recording
from appliance.vision.measurement import Detection, Ellipse
from appliance.vision.meter import Meter
from hw.boards.gpiod_lines import GpiodLines
from hw.cameras.usb import CameraMode, UsbCamera
from hw.sim.board import VirtualLines
from tests.daemon.rigs import EAGER, rig_with, triggers
from tests.fakes.gpio import SimulatedChip, gpiod_extension
from tests.fakes.keeper import SimulatedKeeper
from tests.fakes.v4l2 import SimulatedUvc

INHIBIT = 9
SIZE_PX = (64, 48)


def picture(time_s):
    """Write the milliseconds as 32 stripes, which survive compression."""
    bits = np.unpackbits(np.frombuffer(struct.pack(">I", round(1000 * time_s)), np.uint8))
    return (40 + 160 * bits.reshape(4, 8)).repeat(12, 0).repeat(8, 1)


def taken_s(image):
    return struct.unpack(">I", np.packbits(image[6::12, 4::8] > 120))[0] / 1000


def true_pupil(time_s):
    return 50 + 5 * math.sin(math.pi * time_s)


class Bed:
    """`measuring_s` and `writing_s` hold the loop up in vision, and just before an edge.

    `more` are other sections of the rig.
    """

    def __init__(self, clock, folder, monkeypatch, fps=30, more=None, **storage):
        self.clock, self.measuring_s, self.writing_s = clock, 0.0, 0.0
        self.uvc = SimulatedUvc(picture, {"GREY": fps}, clock)
        mode = CameraMode(*SIZE_PX, fps, exposure_ms=4, gain=20)
        source = CameraSource(
            UsbCamera("/dev/eye", mode, clock, self.uvc.open), Meter(self, EAGER.vision), "testbed"
        )
        self.lines = VirtualLines(clock)
        self.chip = SimulatedChip("pinctrl-rp1", self.lines)
        for name, part in gpiod_extension(folder, {0: self.chip}, _ext.DIRECTION_OUTPUT).items():
            monkeypatch.setattr(_ext, name, part)
        set_line = self.lines.set
        self.lines.set = lambda pin, up: clock.sleep(self.writing_s * up) or set_line(pin, up)
        more = dict(more or {})
        rig = rig_with(
            inputs={"busy": {"pin": INHIBIT, "role": "inhibit"}, **more.pop("inputs", {})},
            storage={"folder": folder / "data", **storage},
            **more,
        )
        inputs = [line.pin for line in rig.inputs.values()]
        driver = GpiodLines(None, rig.output_pins, folder, inputs=inputs, clock=clock)
        devices = Devices(source, SimulatedKeeper(driver, clock), fps=fps)
        self.daemon = Daemon(EAGER, rig, devices, clock)
        self.folders = []

    def find(self, image, time_s):
        self.clock.sleep(self.measuring_s)
        size_px = true_pupil(taken_s(image))
        return Detection(Ellipse(taken_s(image), 0, size_px, size_px, 0))

    def __enter__(self):
        self.daemon.open()
        self.daemon.loop.turn()
        self.record_and_arm()
        return self

    def __exit__(self, *error):
        self.chip.broken = False
        self.daemon.close()

    def record_and_arm(self):
        self.folders.append(self.daemon.commands.call("record_start", {})["recording"])
        self.daemon.commands.call("arm", {})

    def run(self, duration_s, each_turn=lambda: None):
        """Let time pass; return how many triggers fired."""
        before, end_s = self.daemon.monitor.fired.total(), self.clock.now_s() + duration_s
        while self.clock.now_s() < end_s:
            each_turn()
            self.daemon.loop.turn()
            self.daemon.loop.outputs.reopener.wait()  # or simulated time would run away from it
        return self.daemon.monitor.fired.total() - before

    def fires_again(self):
        return any(self.run(0.1) for _ in range(100))

    def rises_s(self):
        return np.array([edge.time_s for edge in self.lines.edges if edge.high])

    def check(self, folder=None, rises_s=None):
        """Every edge is a logged trigger, from a valid picture that was fresh or is called late."""
        recording = read_recording(folder or self.folders[-1])
        origin_s, fired = recording.header["start_monotonic_s"], triggers(recording.events)
        rises_s = self.rises_s() if rises_s is None else rises_s
        assert list(fired.time_s + origin_s) == pytest.approx(list(rises_s), abs=2e-6)
        assert (np.diff(recording.samples.time_s) > 0).all()
        causes = recording.samples.set_index("frame").loc[fired.frame]
        assert causes.valid.all()
        age_ms, late = 1000 * (rises_s - causes.center_x_px), list(fired.reason == "fired late")
        assert (age_ms[np.logical_not(late)] <= EAGER.gate.max_delay_ms + 1).all()
        assert (fired.delay_ms[late] > EAGER.gate.max_delay_ms).all()
        return recording


def shifted(by_s):
    """Return a spoiler that moves each frame's stamp."""
    return lambda data, flags, stamp_s: (data, flags, max(0, stamp_s + by_s))


def held_back(*frames):
    """Return a spoiler that delivers older frames, with their own stamps, by these lags in turn."""
    past = []

    def spoil(*frame):
        past.append(frame)
        return past[max(0, len(past) - 1 - frames[len(past) % len(frames)])]

    return spoil


def unspoilt(*frame):
    return frame
