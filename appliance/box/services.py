"""Optional parts of the daemon. Each is imported only if the rig file has its section."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from appliance.core.errors import InputError
from appliance.core.events import Event
from appliance.daemon.daemon import Daemon
from appliance.daemon.state import STOPPING
from appliance.vision.gaze_fit import marked_targets
from appliance.vision.observation import Observation
from hw.sim.camera import VirtualCamera


class _VirtualScreen:
    """Shows the virtual subject each target that is marked, so that a calibration can be tried."""

    def __init__(self, camera: VirtualCamera) -> None:
        self._camera = camera

    def on_sample(self, observation: Observation) -> None:
        pass

    def on_event(self, event: Event) -> None:
        if event.kind == "marker":
            with contextlib.suppress(InputError):  # the calibration tells the user
                for target in marked_targets([(event.time_s, event.detail)]):
                    self._camera.show_target(*target)


@contextlib.contextmanager
def attached(daemon: Daemon) -> Iterator[None]:
    """Run the services that the rig asks for. End the block only once the loop has stopped."""
    rig = daemon.rig
    with contextlib.ExitStack() as running:
        if (source := daemon.devices.camera_source) and isinstance(source.camera, VirtualCamera):
            daemon.listen(_VirtualScreen(source.camera))
        if rig.streams is not None:
            from appliance.services.streams import service as streams

            running.enter_context(streams.attach(daemon))
        if rig.tracker is not None:
            from appliance.services.trackers import service as tracker

            running.enter_context(tracker.attach(daemon))
        running.callback(daemon.catch_up)  # so that the streams tell of the light's last rows
        if rig.light is not None:
            from appliance.services.light import service as light

            running.enter_context(light.attach(daemon))
        running.callback(_end_pulses, daemon)  # first, since the light can take long
        running.callback(daemon.stop)
        yield


def _end_pulses(daemon: Daemon) -> None:
    """Disarm, and tell the listeners what became of the last pulses."""
    daemon.state.disarm(STOPPING)
    daemon.loop.outputs.finish()
    daemon.catch_up()
