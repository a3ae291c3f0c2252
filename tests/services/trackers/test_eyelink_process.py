"""The EyeLink driver in its child process, over a pylink that holds Python's lock."""

import contextlib
import json
import os
import signal
import sys

import pytest

from appliance.config.tracker import TrackerSettings
from appliance.services.trackers.source import build_source
from hw.clock import MonotonicClock
from hw.errors import DeviceError
from tests.support import wait_until

PYLINK = """
import atexit, json, os, pathlib, sys
from hw.clock import MonotonicClock
from hw.sim.subject import VirtualSubject
from tests.fakes.eyelink import SimulatedPylink

here = pathlib.Path(__file__).parent
host = sys.modules[__name__] = SimulatedPylink("127.0.0.1", VirtualSubject().pose, MonotonicClock())
host.plugged, host.searching_s = not (here / "off").exists(), 600
if "pytest" not in sys.modules:
    (here / "pid").write_text(str(os.getpid()))
    atexit.register(lambda: (here / "left").write_text(json.dumps([host.open_file, host.files])))
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    (tmp_path / "pylink.py").write_text(PYLINK)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("hw.trackers.tracker._SILENT_S", 600)  # the machine may be busy
    settings = TrackerSettings(driver="eyelink", host="127.0.0.1", eye="right", record=True)
    with contextlib.closing(build_source(settings, MonotonicClock())) as source:
        yield source
    del sys.modules["pylink"]


def test_samples_and_markers_cross_and_the_data_file_is_closed(source, tmp_path):
    source.open()
    sample = wait_until(lambda: (seen := source.read(0.05)) and seen.sample.pupil and seen.sample)
    source.tracker.annotate("reward", sample.time_s)
    source.close()
    left = wait_until(lambda: (tmp_path / "left").exists() and (tmp_path / "left").read_text())
    open_file, files = json.loads(left)
    assert (open_file, sample.pupil > 1000) == (None, True)
    assert [text.split()[1] for messages in files.values() for _, text in messages] == ["reward"]
    assert not sys.modules["pylink"].files  # this process never used the library


def test_a_search_for_the_host_freezes_only_the_child(source, tmp_path, monkeypatch):
    """In this process, the search would stop the test for ten minutes."""
    monkeypatch.setattr("hw.trackers.eyelink_process._ANSWER_S", 0.5)
    (tmp_path / "off").touch()
    source.open()
    with pytest.raises(DeviceError, match="does not answer"):
        wait_until(lambda: source.read(0.05))
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
    source.close()
    source.open()
    monkeypatch.setattr("hw.trackers.tracker._SILENT_S", 0)  # usually this runs out first
    with pytest.raises(DeviceError, match="does not answer"):
        source.read(0)


def test_a_crash_of_the_library_is_a_lost_tracker_that_comes_back(source, tmp_path):
    source.open()
    wait_until(lambda: source.read(0.05))
    os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)
    with pytest.raises(DeviceError, match="has crashed"):
        wait_until(lambda: source.read(0.05) and False)
    source.close()
    source.open()
    assert wait_until(lambda: source.read(0.05))
