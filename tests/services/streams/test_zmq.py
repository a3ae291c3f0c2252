import socket
import sys
import time

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from appliance.config.phase import Triggers
from appliance.config.streams import StreamsSettings
from appliance.core.events import Event
from tests.services.streams.box import receive
from tests.support import assert_refused, pupilbox, read_recording

ANY_PORT = {"port": 0}
ALL_POWERS = {"port": 0, "allow": ["markers", "clock", "record", "arm"]}


def test_samples_carry_pupil_cores_fields_and_the_capture_time(box):
    rig = box(zmq=ANY_PORT)
    pupils = rig.subscribe("pupil.")
    seen, blink = rig.feed(np.zeros((240, 320), np.uint8)), rig.feed(valid=False)
    datum, lost = receive(pupils), receive(pupils)
    assert (datum["topic"], datum["id"], datum["timestamp"]) == ("pupil.0.2d", 0, seen.time_s)
    assert (datum["diameter"], datum["confidence"]) == (seen.pupil, 0.9)
    assert datum["norm_pos"] == [0.25, 0.75]
    axes = [0.8 * seen.pupil, seen.pupil]
    assert datum["ellipse"] == {"center": [80, 60], "axes": axes, "angle": 100}
    # With no scale there is no 3d message in between.
    assert (lost["topic"], lost["timestamp"], lost["sequence"]) == ("pupil.0.2d", blink.time_s, 2)
    assert (lost["diameter"], lost["confidence"], lost["pupil"]) == (0, 0, None)


def test_only_what_fired_is_a_trigger(box):
    rig = box(zmq=ANY_PORT)
    triggers, events = rig.subscribe("trigger."), rig.subscribe("event.")
    for number in range(400):
        rig.daemon.loop.set_armed(number >= 200)
        rig.feed()
    rig.daemon.commands.call("mark", {"text": "end"})
    rig.feed(valid=False)
    logged = list(iter(lambda: (e := receive(events))["detail"] != "end" and e, False))
    assert "disarmed" in {event["reason"] for event in logged}
    fired = [event for event in logged if event["accepted"]]
    assert len(fired) == rig.daemon.devices.virtual_lines.pulses > 3
    for event in fired:
        trigger = receive(triggers)
        assert trigger["topic"] == f"trigger.{event['kind']}"
        assert trigger["timestamp"] == event["timestamp"]
        assert trigger["timestamp"] - trigger["capture_timestamp"] == pytest.approx(0.005, abs=1e-5)
    assert not triggers.poll(0)


def test_by_default_no_picture_leaves_and_clients_can_only_mark(box):
    rig = box(zmq=ANY_PORT)
    everything = rig.subscribe("")
    for request, power in [
        (["R s01"], "record"),
        (["r"], "record"),
        (["notify.recording.should_start", {}], "record"),
        (["T 0"], "clock"),
        (["notify.pupilbox.arm", {}], "arm"),
    ]:
        assert f"Add '{power}' to streams.zmq.allow" in rig.ask(*request)
    for topic in ("trigger.peak", "pupil.0.2d", "notify.recording.started"):
        assert rig.ask(topic, {}).startswith("Refused")
    assert (rig.daemon.recorder, rig.daemon.loop.armed) == (None, False)
    assert (float(rig.ask("t")), rig.status()["refused"]) == (rig.clock.now_s(), 8)
    assert "Add 'record'" in rig.events("warning")[0].detail
    topics = [receive(everything)["topic"]]
    for _ in range(2):
        rig.feed(np.zeros((240, 320), np.uint8))
        topics.append(receive(everything)["topic"])
    assert topics == ["event.warning", "pupil.0.2d", "pupil.0.2d"]
    assert rig.status()["address"] == "127.0.0.1"


def test_a_client_starts_nothing_while_the_box_starts_or_stops(box):
    rig = box(zmq=ALL_POWERS)
    rig.daemon.state._ready = False
    for stage in ("starting", "stopping"):
        assert stage in rig.ask("R early")
        assert stage in rig.ask("notify.pupilbox.arm", {})
        assert not rig.daemon.state.in_use
        rig.daemon.stop()


def test_with_the_powers_a_client_records_arms_and_sets_only_the_streams_clock(box):
    rig = box(zmq=ALL_POWERS)
    notes, pupils = rig.subscribe("notify.recording"), rig.subscribe("pupil")
    assert rig.ask("R ../s01") == "OK"
    folder = rig.daemon.recorder.writer.folder
    assert receive(notes)["rec_path"] == str(folder)
    assert folder.parent == rig.daemon.rig.storage.folder
    rig.ask("notify.pupilbox.arm", {"subject": "pupilbox.arm"})
    assert rig.daemon.loop.armed
    assert rig.ask("T 10") == "Timesync successful."
    rig.feed()
    assert receive(pupils)["timestamp"] == pytest.approx(10.015)
    rig.ask("annotation", {"label": "=cue", "timestamp": 10.01, "duration": 0.0})
    assert (rig.ask("reset"), rig.ask("")) == ("Unknown command.",) * 2
    assert rig.ask("T nan").startswith("Refused")
    assert (rig.ask("r"), rig.ask("r")) == ("OK", "OK")
    assert receive(notes)["subject"] == "recording.stopped"
    header, samples, events = read_recording(folder)
    marker = events[events.kind == "marker"]
    assert (header["complete"], samples.time_s.item()) == (True, 0.015)
    assert (marker.detail.item(), marker.time_s.item()) == ("'=cue", 0.01)


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"timestamp": 1.8e9}, "arrival"),
        ({"timestamp": "now"}, "arrival"),
        ({"a": "x" * 999}, "over"),
    ],
)
def test_a_flawed_annotation_is_kept_with_a_warning(box, fields, warning):
    rig = box(zmq=ANY_PORT)
    rig.ask("annotation", {"label": "cue", **fields})
    assert [(e.detail, e.time_s) for e in rig.events("marker")] == [("cue", rig.clock.now_s())]
    assert warning in rig.events("warning")[0].detail


def test_any_request_gets_an_answer(box, caplog):
    rig = box(zmq=ANY_PORT)
    assert "over 16384 bytes" in rig.ask("annotation", {"label": "x" * 20_000})
    assert "needs a 'label'" in rig.ask("annotation", {})
    assert "msgpack map" in rig.ask("annotation", b"\xc1")
    leaves = st.none() | st.floats() | st.sampled_from(["", "cue", "é\n"]) | st.binary(max_size=3)
    values = leaves | st.dictionaries(st.binary(max_size=1), leaves, max_size=2)
    maps = st.dictionaries(st.sampled_from(["label", "timestamp", "duration", b"x"]), values)
    topics = st.sampled_from([b"annotation", b"notify.x"]) | st.binary(max_size=5)

    @settings(suppress_health_check=[HealthCheck.too_slow])
    @given(topics, st.lists(st.binary(max_size=9) | maps.map(msgpack.packb), max_size=2))
    def check(topic, rest):
        assert "the box failed" not in rig.ask(topic, *rest)

    check()
    assert not caplog.records


def test_a_subscriber_that_stops_reading_loses_only_its_own_data(box):
    rig = box(zmq={"port": 0, "frames": True})
    stalled = rig.subscribe("frame.", rcvhwm=1, rcvbuf=4096)
    healthy = rig.subscribe("frame.eye")
    image = np.zeros((240, 320), np.uint8)
    for _ in range(120):
        number = rig.feed(image).frame
        assert receive(healthy)["index"] == number
    assert rig.status()["overflows"] >= 1
    assert rig.status()["lost"] == 0

    # It is served again once it reads, and can count what it missed.
    sequences = []
    while not sequences or sequences[-1] <= 120:
        if not stalled.poll(50):
            rig.feed(image)
        elif (message := receive(stalled))["topic"] == "frame.world":
            sequences.append(message["sequence"])
    assert len(sequences) < sequences[-1]


def test_a_large_deep_picture_is_thinned_to_eight_bits(box):
    rig = box(zmq={"port": 0, "frames": True})
    frames = rig.subscribe("frame.eye.0")
    rig.feed(np.full((960, 1280), 0x8000, np.uint16))
    _, about, pixels = frames.recv_multipart()
    assert (msgpack.unpackb(about)["width"], pixels) == (640, b"\x80" * (640 * 480 * 3))


def test_annotations_on_the_pub_port_are_marked_and_passed_on(box):
    rig = box(zmq=ANY_PORT)
    heard, out = rig.subscribe("annotation"), rig.socket(zmq.XPUB, rig.ask("PUB_PORT"))
    out.recv()  # the box has subscribed
    out.send_multipart([b"annotation", msgpack.packb({"label": "größe", "trial": 3})])
    assert receive(heard) == {"label": "größe", "trial": 3}
    assert [event.detail for event in rig.events("marker")] == ['größe {"trial": 3}']


def test_the_wall_clock_moves_no_stamp(box, monkeypatch):
    rig = box(zmq=ANY_PORT)
    pupils, real = rig.subscribe("pupil"), time.time
    monkeypatch.setattr(time, "time", lambda: real() + 3600)
    assert rig.feed().time_s == receive(pupils)["timestamp"]


def test_streams_are_off_until_named():
    assert StreamsSettings(zmq="on").lsl is None
    assert StreamsSettings(zmq=True, lsl="off").zmq.bind == "127.0.0.1"


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ("{eye: left}", "zmq: on"),
        ("{zmq: {bind: everyone}}", "IPv4"),
        ("{zmq: {allow: [fire]}}", "markers"),
        ("{zmq: {port: PORT}}", "change streams.zmq.port"),
        ("{lsl: on}", "pupilbox[lsl]"),
    ],
)
def test_a_stream_that_cannot_start_stops_the_run(tmp_path, monkeypatch, section, words):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        (tmp_path / "rig.yaml").write_text(
            "camera: {driver: virtual}\nboard: {driver: virtual}\n"
            "outputs: {dilation: 1, peak: 2, constriction: 3, trough: 4, random: 5}\n"
            f"streams: {section.replace('PORT', str(taken.getsockname()[1]))}\n"
        )
        arguments = ["--rig", tmp_path / "rig.yaml", "--port", 0, "--seconds", 1]
        assert_refused(pupilbox("run", "--profile", "human", *arguments), words)


def test_every_kind_of_trigger_is_published_as_one(box):
    rig = box(zmq={"port": 0})
    triggers = rig.subscribe("trigger.")
    rig.daemon.loop.announce([Event(1, kind, True, "", "out") for kind in Triggers.model_fields])
    assert [receive(triggers)["kind"] for _ in Triggers.model_fields] == list(Triggers.model_fields)


def test_subscribers_hear_that_the_box_disarmed_as_it_stops(box):
    rig = box(zmq={"port": 0})
    events = rig.subscribe("event.disarmed")
    rig.daemon.loop.set_armed(True)
    rig.stop_services()
    assert receive(events)["detail"] == "stopping"
