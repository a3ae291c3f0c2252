from itertools import islice

import numpy as np
import pytest

from appliance.config.vision import VisionSettings
from appliance.vision.loading import build_meter
from appliance.vision.measurement import Ellipse, Measurement
from appliance.vision.pair import EyePair
from hw.media.video import read_video
from hw.sim.eye import EyePose
from tests.vision.scenes import face, measure, still


def each_px(found):
    return np.array([[eye.diameter_px for eye in one.eyes] for one in found], float)


def test_unequal_eyes_keep_their_sides_through_winks_and_a_blink():
    left = [EyePose(50, closure=float(k in range(5, 25) or k in range(50, 55))) for k in range(60)]
    right = [
        EyePose(22, closure=float(k in range(28, 46) or k in range(50, 55))) for k in range(60)
    ]
    found = measure(face(left, right), fps=20, eye="both")
    for sizes_px, poses in zip(each_px(found).T, (left, right), strict=True):
        shut = np.array([pose.closure > 0 for pose in poses])
        assert np.isnan(sizes_px[shut]).all()
        assert sizes_px[~shut] == pytest.approx(poses[0].diameter_px, rel=0.06)
    seen = [one for one in found if one.valid]
    assert len(seen) == 55
    assert [one.pupil for one in seen] == pytest.approx([seen[0].pupil] * 55, rel=0.02)
    assert [one.ellipse.center_x_px for one in seen] == pytest.approx([100] * 55, abs=1)


@pytest.mark.parametrize(("side", "x_px", "size_px"), [("left", 100, 40), ("right", 300, 30)])
def test_the_detector_and_the_glint_follow_the_eye_that_is_named(side, x_px, size_px):
    images = face([EyePose(40), EyePose(40, closure=1)], [EyePose(30)] * 2)
    first, wink = measure(images, eye="both", follow=side)
    assert first.pupil == pytest.approx(size_px, rel=0.04)
    assert first.glint_px[0] == pytest.approx(x_px + 0.14 * 40, abs=0.2)
    assert (wink.valid, wink.eyes[1].valid) == (side == "right", True)


def test_two_eyes_on_one_side_of_the_picture_are_found():
    images = [
        np.pad(one, [(0, 0), (0, 330)], "edge")
        for one in face([EyePose(40)] * 8, [EyePose(30)] * 8)
    ]
    assert each_px(measure(images, fps=3, eye="both")[-1:])[0] == pytest.approx([40, 30], rel=0.04)


def test_one_eye_gives_no_size():
    found = measure(still(8, center_px=(100, 120)), fps=2, eye="both")
    assert not any(one.valid for one in found)
    assert "one eye in view" in {one.problem for one in found}


def eye(x_px, size_px):
    return Measurement("", Ellipse(x_px, 50, size_px, size_px, 0), size_px)


def test_the_mean_has_no_step_when_an_eye_comes_back_changed_and_then_is_the_mean_again():
    pair, sizes_px = EyePair("mean"), []
    for number in range(500):
        right = Measurement("blink") if 50 <= number < 100 else eye(300, 30 if number < 50 else 24)
        sizes_px.append(pair.join(eye(100, 40 + number / 100), right, number / 60).pupil)
    assert np.abs(np.diff(sizes_px)).max() < 0.06
    assert (sizes_px[0], sizes_px[-1]) == pytest.approx((35, (44.99 + 24) / 2), abs=0.01)


def test_the_divide_goes_with_the_head_while_one_eye_is_shut():
    pair = EyePair("mean")
    pair.divide_px(0, 640, 0)
    pair.join(eye(220, 30), eye(420, 30), 0)
    for number, x_px in enumerate(range(220, 420, 10)):
        assert x_px + 30 < pair.divide_px(0, 640, number / 60) < x_px + 170
        pair.join(eye(x_px, 30), Measurement("blink"), number / 60)


@pytest.mark.parametrize("name", ["human_vng.mp4", "human_contour.mov"])
def test_real_eyes_are_measured_together_as_they_are_one_at_a_time(shared, name):
    frames = list(islice(read_video(shared / "data" / "videos" / "more" / name), 150))
    left, right, both = (
        [meter.measure(frame.image, frame.capture_s) for frame in frames]
        for meter in (build_meter(VisionSettings(eye=eye)) for eye in ("left", "right", "both"))
    )
    for side, alone in enumerate((left, right)):
        together = [one.eyes[side] if one.eyes else one for one in both]
        # Until both eyes have been seen once, it may not know which side a lone eye is on.
        known = [one.valid for one, pair in zip(alone, both, strict=True) if pair.eyes]
        assert sum(one.valid for one in together) >= sum(known) - 2
        pairs = [
            (a.ellipse, b.ellipse)
            for a, b in zip(alone, together, strict=True)
            if a.valid and b.valid
        ]
        assert len(pairs) > 100
        assert max(a.distance_px(b) for a, b in pairs) < 3
