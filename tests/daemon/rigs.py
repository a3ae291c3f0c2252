"""A quick rig for the daemon's tests: samples with no pictures, and triggers that come often."""

import contextlib
import math
import threading

import numpy as np

from appliance.config.rig import Rig, virtual_rig
from appliance.config.trigger import Trigger
from appliance.core.events import PHASES, Event, Sample
from appliance.daemon.daemon import Daemon
from appliance.daemon.devices import Devices
from appliance.daemon.receipts import Receipts
from appliance.vision.observation import Observation
from hw.boards.board import Edge, End
from tests.fakes.keeper import simulated_board
from tests.support import profile_with, wait_until

# Ready after half a second, and fires often.
EAGER = profile_with(
    phase={"detector": "published", "published": {"baseline_s": 0.5}}, gate={"interval_s": 0.3}
)


class Wave:
    """A source whose pupil swings at 0.5 Hz. `picture`, if given, draws frame number n."""

    name, unit, columns = "wave", "px", ()

    def __init__(self, clock, fps=50, picture=None):
        self.clock, self.fps, self.picture = clock, fps, picture
        self.began_s, self.number = None, -1

    def about(self):
        return {"pupil_unit": "px", "pupil_measure": "diameter"}

    def open(self):
        return []

    def close(self):
        pass

    def read(self, timeout_s):
        now_s = self.clock.now_s()
        self.began_s = now_s if self.began_s is None else self.began_s
        number = max(self.number + 1, math.floor((now_s - self.began_s) * self.fps))
        time_s = self.began_s + number / self.fps
        self.clock.sleep(min(timeout_s, time_s - now_s))
        if time_s - now_s > timeout_s:
            return None
        self.number = number
        pupil = round(50 + 5 * math.sin(math.pi * number / self.fps), 4)
        image = self.picture(number) if self.picture else None
        return Observation(Sample(round(time_s, 6), pupil, number), image=image)


def rig_with(profile=EAGER, outputs=None, **sections):
    """Return the virtual rig with more outputs and other sections."""
    values = virtual_rig(profile).model_dump()
    values["outputs"] |= outputs or {}
    return Rig.model_validate(values | sections)


def wave_daemon(clock, source=None, board=None, profile=EAGER, fps=None, **sections):
    rig = rig_with(profile, **sections)
    board, lines = (board, None) if board else simulated_board(rig, clock)
    return Daemon(profile, rig, Devices(source or Wave(clock), board, lines, fps), clock)


def triggers(events):
    """Return the phase events that fired."""
    return events[events.kind.isin(PHASES) & (events.accepted == 1)]


def board_story(time_s):
    """What listeners hear when an Arduino drops a peak, and begins a tonic_high 1 ms on."""
    heard = []
    receipts = Receipts(heard.append)
    for pin, kind in enumerate(("peak", "tonic_high")):
        event = Event(time_s, kind, True, "", kind)
        heard.append(receipts.expect((pin,), Trigger(output=kind), event, time_s))
    receipts.take([Edge(1, True, time_s + 0.001)], [End(1, time_s + 0.001, 0.01)], time_s + 1)
    return heard


def rises_s(daemon, *outputs):
    """Return when the pins of these outputs really rose, on the recording's clock."""
    pins = [daemon.rig.outputs[name] for name in outputs or PHASES]
    edges = daemon.devices.virtual_lines.edges
    return np.array([e.time_s - daemon.origin_s for e in edges if e.high and e.pin in pins])


@contextlib.contextmanager
def in_background(daemon):
    """Run the loop on a thread, as it runs beside the commands of a real box."""
    daemon.open()
    thread = threading.Thread(target=daemon.run)
    thread.start()
    try:
        wait_until(lambda: daemon.loop.turns)
        yield daemon
    finally:
        daemon.stop()
        thread.join()
        daemon.close()
