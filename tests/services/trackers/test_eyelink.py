import math
import sys
import types

import numpy as np
import pytest
from pydantic import ValidationError

from appliance.config.tracker import TrackerSettings
from appliance.core.events import Event
from appliance.services.trackers.source import build_source
from hw.errors import DeviceError, SetupError
from tests.services.trackers.rigs import SUBJECT, EyeLinkBench, fired_between
from tests.support import read_recording


@pytest.fixture
def bench(clock, tmp_path, monkeypatch):
    return lambda **settings: EyeLinkBench(clock, tmp_path / "s01", monkeypatch, **settings)


@pytest.mark.parametrize(
    ("measure", "size"), [("diameter", lambda px: 64 * px), ("area", lambda px: px**2 / 3)]
)
def test_samples_are_thinned_and_keep_their_capture_times(bench, measure, size):
    with bench(measure=measure).running() as rig:
        rig.play(8)
    header, samples, events = read_recording(rig.out)
    assert (header["pupil_unit"], header["pupil_measure"]) == ("au", measure)
    assert np.median(np.diff(samples.time_s)) == pytest.approx(1 / 125, abs=1e-3)
    valid = samples[samples.valid == 1]
    assert 0 < len(samples) - len(valid) < 80  # a blink
    assert samples[samples.valid == 0].gaze_x.isna().all()
    poses = [SUBJECT.pose(rig.daemon.origin_s + time_s) for time_s in valid.time_s]
    assert list(valid.pupil) == pytest.approx([size(pose.diameter_px) for pose in poses], abs=2)
    assert np.median(abs(valid.gaze_x - [960 + 35 * pose.gaze_deg[0] for pose in poses])) < 0.01
    assert len(fired_between(events, 0, math.inf)) > 3
    assert (rig.pylink.connected, rig.pylink.recording, rig.pylink.files) == (False, False, {})


@pytest.mark.parametrize(
    ("fault", "value"), [("plugged", False), ("frozen", True), ("recording", False)]
)
def test_a_lost_tracker_fires_nothing_and_no_data_file_is_overwritten(bench, fault, value):
    with bench(record=True).running() as rig:
        rig.play(2)
        setattr(rig.pylink, fault, value)
        lost_s = rig.now_s
        rig.until(lambda: rig.fault, 0.3)
        assert "EyeLink at 127.0.0.1" in rig.fault
        rig.pylink.plugged, rig.pylink.frozen = True, False
        back_s = rig.now_s
        rig.connect()
        rig.play(4)
        assert not rig.fault
    _, samples, events = read_recording(rig.out)
    assert fired_between(events, lost_s + 0.01, back_s).empty
    assert not samples.time_s.between(lost_s + 0.01, back_s).any()
    assert len(fired_between(events, back_s, math.inf)) > 1
    named = {text.split()[-1] for text in events[events.kind == "tracker"].detail}
    assert len(named) >= 2
    assert named == set(rig.pylink.files)
    assert rig.pylink.open_file is None


@pytest.mark.parametrize("error_s", [-0.5, 0.03, 3600])
def test_wrong_stamps_give_invalid_samples_and_no_trigger(bench, error_s):
    with bench().running() as rig:
        rig.play(2)
        rig.pylink.stamp_error_s, start_s = error_s, rig.now_s
        rig.play(0.4)
        rig.pylink.stamp_error_s, end_s = 0, rig.now_s
        rig.play(1)
    _, samples, events = read_recording(rig.out)
    assert (np.diff(samples.time_s) > 0).all()
    assert (samples.valid == 0).sum() >= 48
    assert not samples.valid[samples.time_s.between(start_s, end_s - 0.01)].any()
    assert fired_between(events, start_s + 0.001, end_s).empty
    assert samples.valid[samples.time_s > end_s].sum() > 80


def test_a_marker_becomes_a_message_that_carries_its_own_time(bench):
    with bench(record=True, annotate=True).running() as rig:
        rig.play(0.1)
        marked_s = rig.clock.now_s() - 0.05
        rig.daemon.loop.post(Event(marked_s, "marker", detail="12 µl\nreward"))
        rig.turn()
    (messages,) = rig.pylink.files.values()
    time_ms, text = next(message for message in messages if "reward" in message[1])
    ago_ms, text = text.split(" ", 1)
    assert text == r"12 \xb5l reward"
    assert time_ms - int(ago_ms) == pytest.approx(1000 * (marked_s + rig.pylink.offset_s), abs=3)


def test_the_wrong_eye_is_named_at_the_start(bench):
    daemon = bench(eye="left").daemon
    with pytest.raises(DeviceError, match="not tracking the left eye"):
        daemon.open()
    daemon.close()


@pytest.mark.parametrize("module", [None, types.ModuleType("pylink")])
def test_a_missing_or_unrelated_pylink_says_where_to_get_it(clock, monkeypatch, module):
    monkeypatch.setitem(sys.modules, "pylink", module)
    with pytest.raises(SetupError, match="Developers Kit"):
        build_source(TrackerSettings(driver="eyelink", host="127.0.0.1", eye="left"), clock)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"host": None}, "host"),
        ({"host": "tcp://127.0.0.1:50020"}, "no tcp://"),
        ({"eye": "best"}, "no confidence"),
        ({"method": "3d"}, "only the pupil-core driver"),
        ({"driver": "pupil-core", "freeze_model": True}, "only method 3d"),
        ({"driver": "pupil-core", "eye": "best", "frames": "eye"}, "left or right"),
    ],
)
def test_settings_that_cannot_work_are_refused(change, words):
    given = {"driver": "eyelink", "host": "127.0.0.1", "eye": "left"} | change
    with pytest.raises(ValidationError, match=words):
        TrackerSettings(**{key: value for key, value in given.items() if value is not None})
