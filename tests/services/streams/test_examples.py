import contextlib
import subprocess
import sys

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
