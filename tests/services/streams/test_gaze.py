import contextlib
import math
import secrets
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from appliance.config.gaze import GazeCalibration
from appliance.core.events import Sample
from appliance.services.streams.gaze_data import FixationFinder
from appliance.vision.measurement import Ellipse, Measurement
from appliance.vision.observation import Observation
from tests.services.streams.box import PATIENCE_MS, receive
from tests.services.streams.test_lsl import open_inlet
from tests.support import profile_with, wait_until


def calibrate(rig):
    meter = rig.daemon.meter
    meter.calibrate(GazeCalibration(view=meter.view, origin_px=(0, 0), radius_px=50, reach_deg=45))


def feed(rig, gaze_deg, sizes_px=None):
    rig.clock.sleep(0.02)
    rig.number += 1
    eyes = [
        Measurement("", Ellipse(80, 60, px, px, 0), px, confidence=0.9)
        if px
        else Measurement("blink")
        for px in sizes_px or (50,)
    ]
    found = Measurement("", eyes[0].ellipse, 50, confidence=0.9, eyes=sizes_px and tuple(eyes))
    sample = Sample(round(rig.clock.now_s(), 6), 50.0, rig.number, 80, 60, gaze_deg=gaze_deg)
    rig.daemon.loop.handle(Observation(sample, found))
    return sample


def test_the_gaze_topic_gives_degrees_and_a_place_on_the_screen(box):
    rig = box(zmq={"port": 0, "screen_deg": (40, 20)}, eye="left")
    socket = rig.subscribe("gaze")
    feed(rig, None)
    sample, datum = feed(rig, (10, -5)), receive(socket)
    assert (datum["topic"], datum["timestamp"]) == ("gaze.2d.1.", sample.time_s)
    assert (datum["norm_pos"], datum["gaze_deg"]) == ([0.75, 0.25], [10, -5])
    assert (datum["confidence"], datum["base_data"][0]["diameter"]) == (0.9, 50)


def test_a_fixation_needs_its_whole_duration_in_one_place():
    finder, path = FixationFinder(1, 0.095), [(0, 0)] * 7 + [(0.9, 0.9)] * 6 + [None] + [(1, 1)] * 5
    found = [finder.step(k / 50, gaze_deg, 1, (60, 40)) for k, gaze_deg in enumerate(path)]
    assert {k: one["id"] for k, one in enumerate(found) if one} == {5: 0, 6: 0, 12: 1}
    assert (found[12]["timestamp"], found[12]["duration"]) == pytest.approx((0.14, 100))


def test_pyplr_waits_for_a_fixation_in_its_region(box):
    client = pytest.importorskip("pyplr.pupil", reason="pip install --no-deps pyplr==1.0.3")
    rig = box(zmq={"port": 0})
    calibrate(rig)
    core = client.PupilCore("127.0.0.1", str(rig.status()["port"]))
    core.context.rcvtimeo, core.context.linger = PATIENCE_MS, 0
    with contextlib.ExitStack() as stack:
        for close in (core.context.destroy, core.remote.close, core.pub_socket.close):
            stack.callback(close, 0)
        pool = stack.enter_context(ThreadPoolExecutor())
        waiting = pool.submit(core.fixation_trigger, 0.5, 200, [0.4, 0.4, 0.6, 0.6])
        wait_until(lambda: rig.status()["subscriptions"])
        for gaze_deg in [(20, 0)] * 30 + [(0, 0), (1, 0)] * 15 + [(3, 2)] * 30:
            feed(rig, gaze_deg)
        fixation = waiting.result()
    assert fixation["norm_pos"] == pytest.approx([0.55, 0.55])
    assert 200 <= fixation["duration"] < 225
    assert not rig.events("warning")


def test_asking_for_fixations_with_no_calibration_or_wrong_limits_is_reported(box):
    rig, plugin = box(zmq={"port": 0}), {"name": "Fixation_Detector"}
    assert rig.ask("notify.start_plugin", plugin) == "Message forwarded."
    assert "calibrate gaze" in rig.events("warning")[0].detail
    wrong = plugin | {"args": {"min_duration": "long"}}
    assert rig.ask("notify.start_plugin", wrong).startswith("Refused: Fixations need")


def test_each_of_two_eyes_has_its_own_topic(box):
    rig = box(profile=profile_with(vision={"eye": "both"}), zmq={"port": 0})
    socket = rig.subscribe("pupil.")
    feed(rig, None, (40, 30))
    feed(rig, None, (41, None))
    said = [(datum["id"], datum["diameter"]) for datum in (receive(socket) for _ in range(4))]
    assert said == [(0, 40), (1, 30), (0, 41), (1, 0)]  # the picture's left is the right eye


def test_lsl_gets_a_stream_for_the_gaze_once_there_is_one(lsl, box):
    name = f"box{secrets.token_hex(4)}"
    rig = box(lsl={"name": name})
    open_inlet(lsl, name)
    assert not lsl.resolve_byprop("name", f"{name}-gaze", timeout=0.3)
    calibrate(rig)
    inlet = open_inlet(lsl, f"{name}-gaze")
    assert inlet.info(30).get_channel_labels()[:4] == [
        "gaze_x",
        "gaze_y",
        "pupil_left",
        "pupil_right",
    ]
    feed(rig, (3, -2), (40, 30))
    np.testing.assert_array_equal(inlet.pull_sample(30)[0], [3, -2, 40, 30, math.nan])
