import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hw.media.video import read_video
from hw.sim.eye import EyePose
from tests.vision.scenes import measure, pictures, sizes, still

OPEN, SHUT = pictures([EyePose(60), EyePose(60, closure=1)])


@pytest.mark.parametrize(
    ("diameter_px", "center_px"),
    [(24, (90, 70)), (24, (560, 400)), (70, (450, 150)), (380, (320, 240))],
)
def test_an_eye_is_found_at_any_place_and_size(diameter_px, center_px):
    iris_px = diameter_px * (0.7 if diameter_px > 200 else 1.2)
    (found,) = measure(
        still(1, diameter_px, size_px=(640, 480), center_px=center_px, iris_radius_px=iris_px)
    )
    assert (found.ellipse.center_x_px, found.ellipse.center_y_px) == pytest.approx(
        center_px, abs=0.5
    )
    assert found.diameter_px == pytest.approx(
        diameter_px, abs=1.3 if diameter_px < 40 else 1, rel=0.01
    )


@pytest.mark.parametrize(
    "mess",
    [0 * OPEN, 0 * OPEN + 255, SHUT, np.random.default_rng(0).integers(0, 6, OPEN.shape, np.uint8)],
    ids=["black", "white", "shut", "noise"],
)
def test_tracking_starts_unaided_after_a_messy_start(mess):
    found = sizes([mess] * 30 + [OPEN] * 10, fps=10)
    assert np.isnan(found[:30]).all()
    assert found[35:] == pytest.approx(60, rel=0.01)


def test_an_eye_that_has_moved_far_is_found_again():
    here, there = (
        still(1, 40, size_px=(640, 480), iris_radius_px=45, center_px=at)[0]
        for at in [(130, 110), (500, 370)]
    )
    assert measure([here] * 10 + [there] * 40, fps=30)[-1].ellipse.center_x_px == pytest.approx(
        500, abs=1
    )


@pytest.mark.parametrize("side", ["left", "right", "any"])
@pytest.mark.parametrize("gone", [SHUT, 0 * SHUT], ids=["wink", "patch"])
def test_it_never_jumps_to_the_other_eye(side, gone):
    both = np.hstack([OPEN, OPEN])
    on_left = measure([both], eye=side)[0].ellipse.center_x_px < 320
    assert side in ("any", "left" if on_left else "right")
    other_alone = np.hstack([gone, OPEN] if on_left else [OPEN, gone])
    found = measure([both] * 3 + [other_alone] * 40 + [both] * 8, fps=2, eye=side)
    assert {one.ellipse.center_x_px < 320 for one in found if one.valid} == {on_left}
    assert found[-1].valid


def test_it_does_not_jump_to_an_eye_that_opened_after_the_start():
    right_alone, both = np.hstack([SHUT, OPEN]), np.hstack([OPEN, OPEN])
    left_alone = np.hstack([OPEN, 0 * SHUT])
    found = measure([right_alone] * 3 + [both] * 3 + [left_alone] * 40 + [both] * 3, fps=2)
    assert all(one.ellipse.center_x_px > 320 for one in found if one.valid)
    assert found[-1].valid


@pytest.mark.parametrize("level", [0, 255], ids=["screw", "lamp"])
def test_a_long_closure_does_not_send_it_to_a_round_thing_nearby(level):
    beside = cv2.circle(np.full_like(OPEN, 128), (160, 150), 26, level, -1)
    awake, asleep = np.vstack([OPEN, beside]), np.vstack([SHUT, beside])
    found = sizes([awake] * 4 + [asleep] * 40 + [awake] * 3, fps=2)
    assert np.isnan(found[4:44]).all()
    assert found[-2:] == pytest.approx(60, rel=0.01)


def test_a_small_eye_is_found_in_a_large_frame(shared):
    eye = next(read_video(shared / "data/videos/mouse_eyeloop_1.m4v")).image
    frame = np.full((1024, 1280), np.median(eye), np.uint8)
    empty = frame.copy()
    frame[100:192, 600:696] = cv2.resize(eye, (96, 92), interpolation=cv2.INTER_AREA)
    assert sizes([frame])[0] == pytest.approx(21, abs=2)
    assert sizes([empty] + [frame] * 20)[-1] == pytest.approx(21, abs=2)


def test_it_waits_for_the_chosen_eye_to_open():
    found = measure([np.hstack([SHUT, OPEN])] * 8 + [np.hstack([OPEN, OPEN])] * 8, eye="left")
    assert not any(one.valid for one in found[:8])
    assert found[-1].ellipse.center_x_px == pytest.approx(160, abs=1)


@given(arrays(np.uint8, st.tuples(st.integers(1, 40), st.integers(1, 40))))
def test_any_picture_gives_a_size_or_a_reason(image):
    for found in measure([image, image]):
        assert found.valid != bool(found.problem)


# Rough diameters are from the clips' notes. The share counts blinks and closures as invalid.
@pytest.mark.parametrize(
    ("clip", "least_valid", "smallest_px", "largest_px"),
    [
        ("human_deepvog_1.mp4", 0.93, 80, 125),
        ("human_eyeloop_1.mp4", 0.75, 55, 90),
        ("human_irissometry_1.mp4", 0.94, 90, 245),
        ("human_meye_1.mp4", 0.92, 90, 190),
        ("human_pupilcore_1.avi", 0.76, 17, 32),
        ("mouse_eyeloop_1.m4v", 0.99, 35, 80),
        ("mouse_meye_1.mp4", 0.96, 26, 45),
        ("rodent_cimh_1.wmv", 0.99, 55, 80),
    ],
)
def test_real_clips_need_no_region_and_give_no_wild_size(
    shared, clip, least_valid, smallest_px, largest_px
):
    frames = list(read_video(shared / "data/videos" / clip))
    found = sizes([frame.image for frame in frames], fps=(len(frames) - 1) / frames[-1].capture_s)
    assert np.mean(~np.isnan(found)) >= least_valid
    assert smallest_px < np.nanmin(found) < np.nanmax(found) < largest_px
