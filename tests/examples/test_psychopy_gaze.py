"""The PsychoPy example's calibration, with a virtual subject who looks where the dot is drawn."""

import contextlib
import types
from urllib.parse import urlsplit

import pytest

from appliance.services.web.app import create_app
from appliance.services.web.server import PageServer
from hw.sim.camera import VirtualCamera
from hw.sim.eye import EyePose
from tests.examples.test_psychopy import Screen
from tests.support import virtual_daemon


def test_the_task_calibrates_the_gaze(clock, client, monkeypatch):
    dot = types.SimpleNamespace(pos=(0, 0), drawn=(0, 0))
    dot.draw = lambda: setattr(dot, "drawn", dot.pos)
    camera = VirtualCamera(clock, 10, lambda _: EyePose(56, (-dot.drawn[0], -dot.drawn[1])))
    daemon = virtual_daemon(clock, camera=camera)
    with contextlib.closing(PageServer(create_app(daemon), 0)) as page, contextlib.closing(daemon):
        daemon.open()
        screen = Screen(daemon, monkeypatch)
        screen.task.visual.Circle = lambda *_, **__: dot
        screen.task.Task(client.Box(urlsplit(page.url).netloc), screen).calibrate()
        dot.drawn = (4, -3)
        screen.flip()
        gaze = daemon.status()["gaze"]
    assert (gaze["x_deg"], gaze["y_deg"]) == pytest.approx((4, -3), abs=0.3)
