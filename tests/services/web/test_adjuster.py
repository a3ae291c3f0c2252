import json

import pytest

from appliance.config.profile import load_profile
from appliance.config.rig import load_rig
from appliance.vision import meter
from hw.sim.camera import VirtualCamera
from tests.services.web.boxes import advance, box, record, send
from tests.support import logged_events, profile_with, read_recording

EYE, CORNER = [60, 40, 200, 160], [0, 0, 40, 40]


def adjust(client, changes):
    return send(client, "adjust", changes=changes)


def seen(daemon):
    advance(daemon, 0.1)
    return daemon.monitor.latest.measurement


def test_a_region_applies_at_once_and_the_recording_shows_when(daemon, client):
    send(client, "record_start")
    folder, before = daemon.recorder.writer.folder, seen(daemon)
    adjust(client, {"camera.roi": CORNER})
    assert not seen(daemon).valid
    for _ in range(2):  # the second changes nothing, so it costs no frame and no row
        adjust(client, {"camera.roi": EYE})
        assert seen(daemon).ellipse.like(before.ellipse)
    send(client, "record_stop")
    header, samples, events = read_recording(folder)
    changes, gaps = (
        events[events.kind == "settings"],
        samples[samples.problem == "settings changed"],
    )
    assert list(map(json.loads, changes.detail)) == [{"camera.roi": CORNER}, {"camera.roi": EYE}]
    assert list(gaps.time_s) == pytest.approx(list(changes.time_s), abs=0.04)
    assert header["roi"] is None


def test_the_next_recording_holds_the_new_settings(daemon, client):
    adjust(client, {"camera.roi": EYE, "camera.erase": [[9, 9, 4]], "vision.gamma": 1.5})
    header = read_recording(record(daemon, client))[0]
    assert header["roi"] == header["rig"]["camera"]["roi"] == EYE
    assert header["rig"]["camera"]["erase"] == [[9, 9, 4]]
    assert header["profile"]["vision"]["gamma"] == 1.5


def test_erasing_hides_a_pupil_and_the_loop_builds_no_eraser(daemon, client, monkeypatch):
    pupil = seen(daemon).ellipse
    adjust(client, {"camera.erase": [[pupil.center_x_px, pupil.center_y_px, 90]]})
    monkeypatch.setattr(meter, "Eraser", None)
    assert not seen(daemon).valid


@pytest.mark.parametrize(
    ("segmenter", "key", "blinding"),
    [("neural", "vision.brightness", 1), ("threshold", "vision.threshold.binary_threshold", 1)],
)
def test_picture_controls_reach_the_segmenter(clock, tmp_path, segmenter, key, blinding):
    with box(clock, tmp_path, profile_with(vision={"segmenter": segmenter})) as (daemon, app):
        client = app.test_client()
        assert seen(daemon).valid
        state = adjust(client, {key: blinding}).json
        assert not seen(daemon).valid
        adjust(client, state["saved"])
        advance(daemon, 0.5)
        assert seen(daemon).valid
        for control in state["controls"]:
            low, high = (control["span"] or (False, True))[:2]
            for value in (None if control["automatic"] else low, high):
                assert (
                    adjust(client, {control["key"]: value}).json["values"][control["key"]] == value
                )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"camera.roi": [300, 0, 100, 100]}, "outside the frame"),
        ({"camera.roi": [0, 0, 5, 5]}, "at least 16"),
        ({"camera.erase": [[1, 1, -1]]}, "camera.erase"),
        ({"camera.erase": [[1, 1, 1]] * 201}, "at most 200"),
        ({"vision.contrast": float("nan")}, "vision.contrast"),
        ({"vision.model": "other.tflite"}, "cannot be adjusted"),
    ],
)
def test_a_bad_change_changes_nothing(daemon, client, change, words):
    before = client.get("/api/adjustments").json
    assert words in adjust(client, {"vision.gamma": 2} | change).json["error"]
    assert client.get("/api/adjustments").json == before
    assert daemon.profile.vision.gamma == 1


def test_saving_writes_only_the_changes_and_says_what_it_could_not(daemon, client, tmp_path):
    rig, profile = tmp_path / "rig.yaml", tmp_path / "mine.yaml"
    outputs = json.dumps(daemon.rig.outputs)
    rig.write_text(f"board: {{driver: virtual}}  # for now\noutputs: {outputs}\n")
    profile.write_text("extends: human\n")
    daemon.rig_path, daemon.profile_path = rig, None
    adjust(client, {"camera.roi": EYE, "camera.erase": [[9, 9, 4]], "vision.gamma": 1.5})
    refusal = send(client, "save_adjustments").json["error"]
    assert f"Saved to {rig}. The profile is built in" in refusal
    camera = load_rig(rig, daemon.profile).camera
    assert (list(camera.roi), camera.erase) == (EYE, ((9, 9, 4),))
    assert "# for now" in rig.read_text()
    daemon.profile_path = profile
    assert send(client, "save_adjustments").json == {"files": [str(profile)]}
    assert profile.read_text() == "extends: human\nvision:\n  gamma: 1.5\n"
    assert load_profile(profile).vision == daemon.meter.settings
    state = client.get("/api/adjustments").json
    assert state["saved"] == state["values"]


def test_nothing_fires_until_a_change_has_settled(clock, tmp_path):
    profile = profile_with(
        phase={"detector": "published", "published": {"baseline_s": 0.5}},
        gate={"interval_s": 0.3},
        tonic={"window_s": 20},
        triggers={"tonic_high": {"output": "peak"}},
    )
    with box(clock, tmp_path, profile, VirtualCamera(clock, 10)) as (daemon, app):
        send(app.test_client(), "arm")
        advance(daemon, 2)
        adjust(app.test_client(), {"vision.gamma": 1.2})
        changed_s = clock.now_s()
        advance(daemon, 11)
        later = logged_events(daemon, changed_s)
        assert "settling" in {event.reason for event in later}
        assert min(event.time_s for event in later if event.accepted) >= changed_s + 8
        assert daemon.status()["settling_s"] == {"tonic_high": pytest.approx(9, abs=0.3)}
