import math
import threading

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.core.events import Event
from hw.clock import MonotonicClock
from hw.trackers import pupil_core
from hw.trackers.pupil_core import PupilCoreOptions, parse_frame, parse_pupil
from hw.trackers.tracker import EyeChoice
from tests.daemon.rigs import board_story
from tests.fakes.pupil_capture import MM_PER_PX
from tests.services.trackers.rigs import (
    LATENCY_S,
    SUBJECT,
    CoreBench,
    capture_running,
    fired_between,
)
from tests.support import (
    assert_refused,
    logged_events,
    pupilbox,
    read_recording,
    running,
    wait_until,
)


@pytest.fixture
def capture(clock):
    with capture_running(clock) as capture:
        yield capture


@pytest.fixture
def bench(clock, tmp_path, capture):
    return lambda **settings: CoreBench(clock, tmp_path / "s01", capture, **settings).running()


@pytest.mark.parametrize(("method", "unit", "scale"), [("2d", "px", 1), ("3d", "mm", MM_PER_PX)])
def test_samples_keep_their_capture_times_and_replay_alike(bench, tmp_path, method, unit, scale):
    with bench(method=method) as rig:
        rig.play(8)
    header, samples, live = read_recording(rig.out)
    assert (header["pupil_unit"], header["complete"], header["lost_frames"]) == (unit, True, 0)
    valid = samples[samples.valid == 1]
    assert 220 < len(valid) < len(samples)  # there is a blink
    truth = [SUBJECT.pose(rig.daemon.origin_s + time_s).diameter_px for time_s in valid.time_s]
    assert list(valid.pupil / scale) == pytest.approx(truth, abs=0.01)
    assert set(zip(valid.eye, valid.gaze_x, valid.gaze_y, strict=True)) == {(0, 96, 90)}
    fired = fired_between(live, 0, 99)
    assert len(fired) > 3
    assert list(fired.delay_ms) == pytest.approx([1000 * LATENCY_S] * len(fired), abs=0.5)

    profile = tmp_path / "eager.yaml"
    profile.write_text(rig.daemon.profile.model_dump_json(exclude_none=True))
    assert pupilbox("replay", rig.out, "--profile", profile, "--out", tmp_path / "r").exit_code == 0
    again = fired_between(read_recording(tmp_path / "r")[2], 0, 99)
    assert list(again.capture_time_s) == list(fired.capture_time_s)


def test_after_a_crash_it_finds_the_new_ports_and_clock_and_sets_capture_up_again(bench, capture):
    with bench(method="3d", freeze_model=True, record=True, annotate=True) as rig:
        rig.play(2)
        wait_until(lambda: capture.recording)
        capture.quit()
        lost_s = rig.now_s
        rig.until(lambda: rig.fault, 0.5)
        assert "Pupil Core at 127.0.0.1" in rig.fault
        capture.offset_s -= 500
        capture.launch()
        rig.connect()
        back_s = rig.now_s
        rig.play(4)
        wait_until(lambda: capture.recording)
        assert (capture.frozen_models, capture.recordings, rig.fault) == ({0}, ["s01"] * 2, "")
    assert not capture.recording
    _, samples, events = read_recording(rig.out)
    assert fired_between(events, lost_s + 0.001, back_s).empty
    assert len(fired_between(events, back_s, math.inf)) > 1
    assert {"fault", "recovered"} <= set(events.kind)
    assert (np.diff(samples.time_s) > 0).all()


def test_a_frozen_capture_is_a_fault_and_its_recording_is_left_running(bench, capture):
    with bench(record=True) as rig:
        rig.play(1)
        wait_until(lambda: capture.recording)
        rig.until(lambda: rig.fault, 0.5)
        assert "sends no samples" in rig.fault
        rig.connect()
        assert (capture.recording, capture.recordings, rig.fault) == (True, ["s01"], "")


def test_a_value_that_never_changes_becomes_invalid(bench):
    with bench() as rig:
        pupils = []
        for _ in range(10):
            rig.clock.sleep(0.11)
            rig.send(50.0)
            pupils.append(rig.deliver().sample.pupil)
    assert pupils == [50] * 5 + [None] * 5


def test_samples_out_of_order_or_from_the_future_are_invalid(bench):
    with bench() as rig:
        rig.play(1)
        for age_s in (LATENCY_S, 0.1, -0.02, -3600):
            rig.send(90 + age_s % 1, age_s=age_s)
            assert rig.deliver().sample.pupil is None
        rig.play(1 / 30)
        assert rig.daemon.monitor.latest.sample.pupil is not None
    assert (np.diff(read_recording(rig.out)[1].time_s) > 0).all()


def test_samples_held_up_in_the_network_are_logged_as_late(bench):
    with bench() as rig:
        rig.play(2)
        rig.clock.sleep(0.4)
        held_s = rig.now_s
        for _ in range(90):
            rig.clock.sleep(1 / 30)
            rig.send(SUBJECT.pose(rig.clock.now_s() - 0.4).diameter_px, age_s=0.4)
            rig.deliver()
    events = read_recording(rig.out)[2]
    assert fired_between(events, held_s, math.inf).empty
    late = events[events.reason == "late"]
    assert len(late) > 1
    assert list(late.delay_ms) == pytest.approx([400] * len(late), abs=1)


def test_a_backlog_is_skipped_and_counted(bench):
    with bench() as rig:
        rig.play(0.5)
        before = rig.daemon.monitor.samples
        for step in range(100):
            rig.clock.sleep(0.01)
            rig.send(50 + step / 100)
        rig.until(lambda: rig.daemon.monitor.latest.sample.pupil == 50.99)
        lost = rig.daemon.monitor.lost_frames
        assert lost > 0
        assert lost + rig.daemon.monitor.samples - before == 100


@pytest.mark.parametrize("step_s", [-30, -0.02, 0.02, 30])
def test_it_follows_when_another_client_sets_captures_clock(bench, capture, step_s):
    with bench() as rig:
        rig.play(1)
        capture.offset_s += step_s

        def true_again():
            rig.play(1 / 30)
            sample = rig.daemon.monitor.latest.sample
            age_s = rig.clock.now_s() - sample.time_s
            assert sample.pupil is None or age_s > LATENCY_S - 0.001
            return sample.pupil and age_s < LATENCY_S + 0.001

        wait_until(true_again)


def test_triggers_and_markers_reach_captures_recording_on_its_clock(bench, capture):
    with bench(record=True, annotate=True) as rig:
        rig.play(0.1)
        rig.until(
            lambda: any(e.kind == "tracker" for e in logged_events(rig.daemon)) or rig.play(0.02)
        )
        rig.play(3)
        rig.daemon.loop.post(Event(rig.clock.now_s(), "marker", detail="12 übung"))
        rig.turn()
    events = read_recording(rig.out)[2]
    assert "recordings/s01/000" in events[events.kind == "tracker"].detail.item()
    fired = fired_between(events, 0, math.inf)
    assert len(fired) > 1
    assert [note["label"] for note in capture.annotations] == [*fired.kind, "12 übung"]
    times_s = [n["timestamp"] - capture.offset_s - rig.daemon.origin_s for n in capture.annotations]
    assert times_s[:-1] == pytest.approx(list(fired.time_s), abs=1e-3)


def test_only_triggers_that_the_board_confirmed_are_annotated(bench, capture):
    with bench(record=True, annotate=True) as rig:
        rig.play(0.1)
        for event in board_story(rig.clock.now_s()):
            rig.daemon.loop.announce([event])
        wait_until(lambda: capture.annotations)
    (note,) = capture.annotations
    assert note["label"] == "tonic_high"


def test_run_starts_captures_recording_annotates_it_and_stops_it(tmp_path):
    clock = MonotonicClock()
    with capture_running(clock) as capture:
        (tmp_path / "rig.yaml").write_text(
            "board: {driver: virtual}\n"
            "outputs: {dilation: 1, peak: 2, constriction: 3, trough: 4, random: 5}\n"
            "tracker: {driver: pupil-core, host: 127.0.0.1, eye: right, record: true,\n"
            f"  annotate: true, port: {capture.port}}}\n"
        )
        done = threading.Event()

        def film():
            while not done.wait(0.02):
                capture.send_pupil(0, clock.now_s() - LATENCY_S, 50)

        threading.Thread(target=film, daemon=True).start()
        options = ["--profile", "human", "--rig", tmp_path / "rig.yaml", "--out", tmp_path / "s02"]
        try:
            with running("run", *options) as (process, _):
                wait_until(lambda: capture.recordings == ["s02"])
                assert pupilbox("mark", "trial 1").exit_code == 0
                wait_until(lambda: "trial 1" in [note["label"] for note in capture.annotations])
                process.terminate()
                assert process.wait() == 0
        finally:
            done.set()
        assert not capture.recording


def test_a_recording_that_capture_never_starts_is_a_warning(bench, capture):
    capture.can_record = False
    with bench(record=True) as rig:

        def warnings():
            rig.play(0.5, fps=2)
            return [e.detail for e in logged_events(rig.daemon) if e.kind == "warning"]

        assert "has not confirmed" in wait_until(warnings)[0]


@pytest.mark.parametrize("kind", ["jpeg", "bgr", "yuv", "gray"])
def test_pictures_come_in_any_format_with_their_own_time(bench, capture, kind):
    with bench(frames="world") as rig:
        wait_until(lambda: "frame.world" in capture.topics)
        taken_s = rig.clock.now_s() - 0.03
        capture.send_frame("frame.world", taken_s, np.full((48, 64), 200, np.uint8), kind)
        wait_until(rig.tracker.picture)
        rig.play(1 / 30)
        seen = rig.daemon.monitor.latest
        assert (seen.image.shape, round(seen.image.mean())) == ((48, 64), 200)
        assert seen.extra["image_time_s"] == pytest.approx(taken_s, abs=1e-3)
        rig.play(1.1)
        assert rig.daemon.monitor.latest.image is None


def test_a_change_to_the_better_eye_is_hidden_behind_invalid_samples(bench):
    with bench(eye="best") as rig:
        for step in range(100):
            rig.clock.sleep(0.1)
            right, left = (0.99, 0.65) if step < 50 else (0.65, 0.99)
            rig.send(40 + step / 1000, right, eyes=(0,))
            rig.send(60 + step / 1000, left, eyes=(1,))
            rig.deliver()
    valid = read_recording(rig.out)[1].query("valid == 1")
    assert (valid.eye.iloc[len(valid) // 2], valid.eye.iloc[-1]) == (0, 1)
    steps = valid.diff().query("pupil > 5")
    assert len(steps) == 1
    assert steps.time_s.item() > 0.45


def test_the_choice_of_eye_outlasts_a_blink_but_not_a_dead_camera():
    choice, eyes = EyeChoice(), []
    for step in range(1000):
        now_s, blink = step / 100, 300 <= step < 330
        choice.hear(0, 0 if blink else 0.9, now_s)
        if step < 800:
            choice.hear(1, 0 if blink else 0.95, now_s)
        eyes.append(choice.eye)
    assert set(eyes[:800]) == {1}
    assert set(eyes[860:]) == {0}


def test_an_absent_capture_is_named_at_the_start(tmp_path, capture, monkeypatch):
    monkeypatch.setattr(pupil_core, "_ANSWER_MS", 50)
    capture.quit()
    rig = tmp_path / "rig.yaml"
    rig.write_text(
        "board: {driver: virtual}\n"
        "outputs: {dilation: 1, peak: 2, constriction: 3, trough: 4, random: 5}\n"
        f"tracker: {{driver: pupil-core, host: 127.0.0.1, port: {capture.port}, eye: left}}\n"
    )
    result = pupilbox("run", "--profile", "human", "--rig", rig, "--port", 0)
    assert_refused(result, f"Pupil Core at 127.0.0.1:{capture.port}")


@pytest.mark.parametrize(
    "change", [{"diameter_3d": 22.0}, {"model_confidence": 0.1}, {"confidence": 0.5}]
)
def test_an_implausible_3d_pupil_is_invalid(change):
    def pupil(fields):
        options = PupilCoreOptions("127.0.0.1", 1, 0, "3d")
        return parse_pupil([b"pupil.0.3d", msgpack.packb(fields)], options).pupil

    good = {"id": 0, "timestamp": 1.0, "confidence": 0.9, "diameter_3d": 4.0}
    assert (pupil(good), pupil(good | change)) == (4, None)


VALUES = st.recursive(
    st.none() | st.floats() | st.integers(-2, 2**63) | st.sampled_from([0, 1, "jpeg", "bgr", b""]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("center"), inner),
)
KEYS = ["confidence", "diameter", "diameter_3d", "ellipse", "format", "height", "width"]
MAPS = st.fixed_dictionaries(
    {"id": st.just(0) | VALUES, "timestamp": st.just(1.0) | VALUES},
    optional=dict.fromkeys(KEYS, VALUES),
)


@given(st.binary(max_size=20) | MAPS.map(msgpack.packb), st.binary(max_size=12))
def test_no_message_breaks_the_parsers(payload, raw):
    for method in ("2d", "3d"):
        options = PupilCoreOptions("127.0.0.1", 1, method=method)
        if reading := parse_pupil([b"pupil.0", payload], options):
            assert math.isfinite(reading.time_s)
            assert reading.pupil is None or 0 < reading.pupil < math.inf
    picture = parse_frame([b"frame.world", payload, raw])
    assert picture is None or picture[1].ndim == 2
