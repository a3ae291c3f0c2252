import math
import secrets
import time

import pytest

from appliance.core.events import TRIGGER_KINDS, Event
from appliance.services.streams.lsl import marker_text
from hw.clock import MonotonicClock
from tests.daemon.rigs import board_story
from tests.support import logged_events


def open_inlet(lsl, name):
    (found,) = lsl.resolve_byprop("name", name, timeout=30)
    inlet = lsl.StreamInlet(found, recover=False)
    inlet.open_stream(30)
    return inlet


@pytest.fixture
def name():
    return f"box{secrets.token_hex(4)}"


def test_the_pupil_stream_describes_itself_and_is_stamped_at_capture(lsl, box, name):
    rig = box(MonotonicClock(), "mm", lsl={"name": name}, eye="left")
    inlet = open_inlet(lsl, name)
    info = inlet.info(30)
    assert (info.type(), info.nominal_srate()) == ("Gaze", 0)
    assert info.source_id().endswith(name)
    assert info.get_channel_labels() == ["pupil", "x", "y", "confidence", "frame"]
    assert (info.get_channel_types()[0], info.get_channel_units()[0]) == ("Diameter", "mm")
    assert info.desc().child("channels").child("channel").child_value("eye") == "left"
    seen, blink = rig.feed(), rig.feed(valid=False)
    values, stamp_s = inlet.pull_sample(30)
    assert values == [seen.pupil, 80, 60, 0.9, 1]
    assert stamp_s == pytest.approx(seen.time_s, abs=1e-4)
    values, stamp_s = inlet.pull_sample(30)
    assert math.isnan(values[0])
    assert stamp_s == pytest.approx(blink.time_s, abs=1e-4)
    assert rig.status("lsl")["inlets"]


def test_a_step_of_the_wall_clock_moves_no_sample_trigger_or_marker(lsl, box, name, monkeypatch):
    rig = box(lsl={"name": name})
    pupil, markers, codes = (open_inlet(lsl, name + end) for end in ("", "-markers", "-triggers"))
    real, real_ns, fed = time.time, time.time_ns, []
    for number in range(400):
        rig.daemon.loop.set_armed(number >= 100)
        if number == 250:
            monkeypatch.setattr(time, "time", lambda: real() + 3600)
            monkeypatch.setattr(time, "time_ns", lambda: real_ns() + 3600 * 10**9)
        fed.append(rig.feed().time_s)
    rig.daemon.commands.call("mark", {"text": "peak"})
    rig.feed(valid=False)

    stamps_s = [pupil.pull_sample(30)[1] for _ in fed]
    offset_s = stamps_s[0] - fed[0]
    assert [stamp_s - offset_s for stamp_s in stamps_s] == pytest.approx(fed, abs=1e-6)
    fired = [event for event in logged_events(rig.daemon) if event.accepted]
    assert fired[0].time_s < fed[250] < fired[-1].time_s
    table = codes.info(30).desc().child("codes")
    assert markers.pull_sample(30)[0] == ["armed"]  # and none of the refused events before it
    for event in fired:
        stamp_s = pytest.approx(event.time_s + offset_s, abs=1e-6)
        assert markers.pull_sample(30) == ([event.kind], stamp_s)
        assert codes.pull_sample(30) == ([int(table.child_value(event.kind))], stamp_s)
    assert markers.pull_sample(30)[0] == ["marker: peak"]
    assert rig.status("lsl")["lost"] == 0


def test_only_triggers_that_the_board_confirmed_are_sent_and_with_its_time(lsl, box, name):
    rig = box(MonotonicClock(), lsl={"name": name})
    markers, codes = (open_inlet(lsl, name + end) for end in ("-markers", "-triggers"))
    table, time_s = codes.info(30).desc().child("codes"), rig.clock.now_s()
    assert len({int(table.child_value(kind)) for kind in TRIGGER_KINDS}) == len(TRIGGER_KINDS)
    for event in board_story(time_s):
        rig.daemon.loop.announce([event])
    stamp_s = pytest.approx(time_s + 0.001, abs=1e-4)
    assert markers.pull_sample(30) == (["tonic_high"], stamp_s)
    assert codes.pull_sample(30) == ([7], stamp_s)


@pytest.mark.parametrize(
    ("event", "text"),
    [
        (Event(1, "peak", reason="sham", output="peak"), "sham: peak"),
        (Event(1, "peak", reason="block", output="peak"), "control: peak"),
        (Event(1, "peak", reason="interval", output="peak"), None),
        (Event(1, "request", detail="peak", trial="7"), "request: peak, trial 7"),
        (Event(1, "code", True, output="eeg", detail="peak", code=12), "code: 12, peak"),
    ],
)
def test_the_marker_stream_tells_controls_trials_and_codes(event, text):
    assert marker_text(event) == text
