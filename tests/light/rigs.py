"""Rigs for the light's tests."""

import contextlib
import json

from appliance.config.light import LightSettings
from appliance.config.profile import load_profile
from appliance.config.rig import Rig
from appliance.daemon.daemon import Daemon
from appliance.services.light.service import opened
from appliance.services.light.virtual import virtual_light_rig
from tests.fakes.clock import SimulatedClock
from tests.fakes.keeper import simulated_devices
from tests.light.conftest import PASSWORD
from tests.support import armed, read_recording

BLUE = [0, 0, 0, 2000, 0, 0, 0, 0, 0, 0]


def brief(condition=None, **keys):
    """Return a protocol of one short trial."""
    condition = condition or {"light": {"settings": BLUE}, "duration_s": 0.3}
    return {"conditions": {"blue": condition}, "adaptation_s": 0.2, "interval_s": 1, **keys}


def rig_file(folder, hub, more=""):
    """Write the rig file of a virtual eye and board with a real driver for `hub`."""
    (folder / "secret").write_text(PASSWORD + "\n", encoding="utf-8")
    (folder / "rig.yaml").write_text(
        "camera: {driver: virtual, fps: 20}\nboard: {driver: virtual}\n"
        "outputs: {dilation: 0, peak: 1, constriction: 2, trough: 3}\n"
        f"light:\n  host: {hub.host}\n  port: {hub.port}\n  password_file: secret\n{more}"
    )
    return folder / "rig.yaml"


def is_dark(hub, time_s):
    return not any(any(one.settings_at(time_s)) for one in hub.luminaires.values())


class Bench:
    """The real daemon and light, in simulated time: whoever sleeps on this clock turns the loop."""

    def __init__(self, out, fps=25, inputs=None, **light):
        profile, self.out, self._clock = load_profile("human"), out, SimulatedClock()
        values = virtual_light_rig(profile).model_dump()
        values["camera"]["fps"], values["inputs"] = fps, inputs or {}
        values["light"] = LightSettings(**values["light"] | {"virtual_delay_ms": 10} | light)
        rig = Rig.model_validate(values)
        self.daemon = Daemon(
            profile, rig, simulated_devices(profile, rig, self._clock), self._clock
        )
        self.each_turn = lambda: None
        self.now_s = self._clock.now_s

    @property
    def time_s(self):
        """The time as the recording gives it."""
        return self.now_s() - self.daemon.origin_s

    def sleep(self, duration_s):
        end_s = self.now_s() + duration_s
        while (left_s := end_s - self.now_s()) > 1e-9:
            self.daemon.loop.handle(self.daemon.loop.source.read(min(left_s, 0.05)))
            self.each_turn()

    @contextlib.contextmanager
    def running(self):
        with armed(self.daemon, self.out), opened(self.daemon, self) as self.service:
            self.service.maintain()
            yield self

    def perform(self, protocol, **changes):
        """Run a protocol to its end, and return the light's status."""
        self.daemon.commands.call("light_start", {"protocol": protocol, **changes})
        self.service.maintain()
        return self.daemon.status()["light"]

    def events(self, kind):
        events = read_recording(self.out)[2]
        return events[events.kind == kind]

    def trials(self):
        return [
            {"time_s": row.time_s, "reason": row.reason, **json.loads(row.detail)}
            for row in self.events("light").itertuples()
        ]
