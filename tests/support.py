"""What tests in several folders share."""

import contextlib
import json
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pandas as pd
from click.testing import CliRunner

from appliance.cli.__main__ import cli
from appliance.config.profile import Profile, load_profile
from appliance.config.rig import virtual_rig
from appliance.daemon.daemon import Daemon
from appliance.daemon.devices import CameraSource, Devices
from appliance.vision.loading import build_meter
from hw.sim.camera import VirtualCamera
from tests.fakes.keeper import simulated_board

ROOT = Path(__file__).resolve().parents[1]


def pupilbox(*arguments):
    """Run a command in this process. An unhandled exception fails the test."""
    return CliRunner().invoke(cli, [str(part) for part in arguments], catch_exceptions=False)


def assert_refused(result, *words):
    """Exit status 2, and a message with these words."""
    assert result.exit_code == 2, result.output
    for word in words:
        assert word in result.output


def profile_with(base="human", **sections):
    """Return a built-in profile with some keys of some sections changed."""
    values = load_profile(base).model_dump()
    for name, changes in sections.items():
        values[name] = {**values[name], **changes}
    return Profile.model_validate(values)


def read_recording(folder):
    """Return the header, the samples and the events."""
    header = json.loads((folder / "recording.json").read_text())
    texts = ["reason", "detail", "output"]
    events = pd.read_csv(folder / "events.csv", dtype=dict.fromkeys(texts, str))
    events[texts] = events[texts].fillna("")
    return header, pd.read_csv(folder / "samples.csv"), events


def virtual_daemon(clock, profile=None, camera=None, board=None, rig=None):
    """Return the real daemon on the virtual rig; any device can be swapped."""
    profile = profile or load_profile("human")
    camera = camera or VirtualCamera(clock, 30)
    rig = rig or virtual_rig(profile)
    board, lines = (board, None) if board else simulated_board(rig, clock)
    devices = Devices(CameraSource(camera, build_meter(profile.vision), "test"), board, lines)
    return Daemon(profile, rig, devices, clock)


def logged_events(daemon, after_s=0):
    """Return the recent events that the page would be shown."""
    return [one.event for one in daemon.monitor.logged_after(0) if one.event.time_s > after_s]


@contextlib.contextmanager
def armed(daemon, out, wait_for_devices=False):
    """Open, record and arm, as `run --out` does; close at the end."""
    try:
        daemon.open(wait_for_devices)
        daemon.start_recording(out, daemon.origin_s)
        daemon.loop.set_armed(True)
        yield daemon
    finally:
        daemon.close()


def wait_until(condition, timeout_s=60):
    """Wait for another thread or process. The limit only ends a hang; it times nothing."""
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "gave up waiting"
        time.sleep(0.01)
    return result


@contextlib.contextmanager
def running(*arguments):
    """Start the daemon as a process; yield it and its page's address."""
    command = [sys.executable, "-m", "pupilbox", *map(str, arguments), "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, cwd=ROOT, **pipes) as process:
        try:
            said = []
            for line in process.stdout:
                said.append(line)
                if line.startswith("Status page:"):
                    break
            else:
                raise AssertionError("".join(said))
            yield process, line.split()[2]
        finally:
            process.kill()


def get_json(url):
    """Fetch from loopback, past any proxy."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        url, timeout=30
    ) as reply:
        return json.load(reply)
