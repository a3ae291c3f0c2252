import contextlib
import importlib.util
import json
import subprocess
import sys
import types

import pytest

from appliance.core.events import Event
from tests.support import ROOT, wait_until


@contextlib.contextmanager
def example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_plain_example_answers_a_trigger_with_a_marker(box):
    rig = box(zmq={"port": 0})
    rig.daemon.loop.set_armed(True)
    with example("listen.py", "127.0.0.1", rig.status()["port"]) as process:
        wait_until(lambda: rig.status()["subscriptions"])
        while not rig.daemon.monitor.fired:
            rig.feed()
        (kind,) = rig.daemon.monitor.fired
        process.stdout.readline()
        assert process.stdout.readline().startswith(f"{kind}, 5.0 ms")
    assert [event.detail for event in rig.events("marker")] == [f"saw {kind}"]


def test_the_lsl_example_prints_the_pupil(lsl, box):
    rig = box(lsl={})
    with example("listen_lsl.py") as process:
        wait_until(lambda: rig.status("lsl")["inlets"])
        sample = rig.feed()
        assert process.stdout.readline().endswith(f"frame 1  {sample.pupil:.2f} pixels\n")


def test_the_psychopy_task_shows_its_grating_only_on_a_fresh_trigger_of_its_phase(box, monkeypatch):
    """PsychoPy is stood in for: a screen whose every flip is a sixtieth of a second."""
    rig = box(zmq={"port": 0})
    drawn, shown = [], []
    script = {5: ("peak", 0.5), 10: ("trough", 0.005), 20: ("peak", 0.005)}

    def flip():
        shown.append("grating" in drawn)
        drawn.clear()
        rig.clock.sleep(1 / 60)
        if len(shown) in script:
            kind, age_s = script[len(shown)]
            wait_until(lambda: rig.status()["subscriptions"])
            now_s = rig.clock.now_s()
            rig.daemon.loop.announce([Event(now_s, kind, True, "", kind, now_s - age_s, 1)])
            assert kind != "peak" or link._triggers.poll(30_000)

    def stimulus(name):
        return lambda *_, **__: types.SimpleNamespace(draw=lambda: drawn.append(name))

    psychopy = types.ModuleType("psychopy")
    psychopy.visual = types.SimpleNamespace(
        Window=object, TextStim=stimulus("cross"), GratingStim=stimulus("grating")
    )
    psychopy.event = types.SimpleNamespace(getKeys=lambda **_: ["escape"] * (len(shown) > 60))
    monkeypatch.setitem(sys.modules, "psychopy", psychopy)
    spec = importlib.util.spec_from_file_location("task", ROOT / "examples/psychopy_fixation.py")
    task = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(task)
    task.time = types.SimpleNamespace(perf_counter=lambda: rig.clock.now_s() - 900)
    start_s = rig.clock.now_s()
    with contextlib.closing(task.Box("127.0.0.1", rig.status()["port"], "peak")) as link:
        task.run(link, types.SimpleNamespace(flip=flip), trials=2)

    assert shown.index(True) == 20
    assert sum(shown) in (13, 14)
    (marker,) = rig.events("marker")
    assert marker.time_s - start_s == pytest.approx(21 / 60)
    assert json.loads(marker.detail.removeprefix("grating ")) == {"trial": 1, "delay_ms": 21.7}
