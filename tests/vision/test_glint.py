from dataclasses import replace
from itertools import islice

import cv2
import numpy as np
import pytest

from appliance.config.vision import VisionSettings
from appliance.vision.glint import GlintFollower
from appliance.vision.loading import build_meter
from appliance.vision.measurement import Ellipse
from hw.media.video import read_video
from hw.sim.eye import EyePose, EyeRenderer
from tests.vision.scenes import LOOK

TWINS = ((0.14, 0.12, 0.045), (-0.12, 0.12, 0.045))  # alike, and 18 px apart


def follow(follower, poses, glints, start_s=0.0):
    """Return each glint that is found, less the place of a glint at (0, 0); NaN for none."""
    renderer, found = EyeRenderer(replace(LOOK, glints=glints)), []
    for number, pose in enumerate(poses):
        eye = renderer.render(pose)
        pupil = Ellipse(*eye.center_px, pose.diameter_px, pose.diameter_px, 0)
        glint_px = follower.find(eye.image, pupil, start_s + number / 30) or (np.nan, np.nan)
        found.append(glint_px - (np.add(eye.center_px, LOOK.center_px) + pose.head_px) / 2)
    return np.array(found)


def off_px(found, glint):
    return np.hypot(*(found - np.array(glint[:2]) * LOOK.iris_radius_px).T)


def test_the_pupils_edge_passes_under_the_glint_and_hardly_moves_it():
    poses = [EyePose(size_px) for size_px in np.linspace(14, 44, 30)]
    assert off_px(follow(GlintFollower(), poses, LOOK.glints), LOOK.glints[0]).max() < 0.15


def test_it_keeps_to_one_of_two_alike_through_saccades_and_jumps_of_the_head():
    rng = np.random.default_rng(0)
    jumps = [
        EyePose(50, tuple(rng.uniform(-14, 14, 2)), 0, tuple(rng.uniform(-9, 9, 2)))
        for _ in range(60)
    ]
    found = follow(GlintFollower(), [EyePose(50), *jumps], TWINS)
    assert min(off_px(found, twin).max() for twin in TWINS) < 0.2


def test_a_neighbour_is_not_taken_for_a_hidden_glint():
    follower, still = GlintFollower(), [EyePose(50)] * 8
    first = follow(follower, still, TWINS)
    ours, other = sorted(TWINS, key=lambda twin: off_px(first, twin)[0])
    assert np.isnan(follow(follower, still * 4, (other,), 1)).all()
    assert off_px(follow(follower, still, TWINS, 3), ours)[-1] < 0.2
    assert off_px(follow(follower, still * 16, (other,), 4), other)[-1] < 0.2  # after 3 s it is


@pytest.mark.parametrize("which", [0, 1])
def test_a_calibrations_glint_is_known_after_a_restart_and_never_replaced(which):
    before, still = GlintFollower(), [EyePose(50)] * 4
    follow(before, still, TWINS[which : which + 1])
    follow(before, [EyePose(50, (12, 0))], TWINS, 1)
    after = GlintFollower(before.pattern)
    moved = [EyePose(50, (-8, 5), 0, (14, -6))] * 2
    assert off_px(follow(after, moved, TWINS), TWINS[which]).max() < 0.2
    assert np.isnan(follow(after, moved * 60, (TWINS[1 - which],), 1)).all()


def test_an_eye_with_no_lamp_has_no_glint():
    assert np.isnan(follow(GlintFollower(), [EyePose(50)] * 3, ())).all()


@pytest.mark.parametrize("gain", [4, 16, 257])
def test_a_deep_picture_gives_the_same_glint(gain):
    image, pupil = EyeRenderer(LOOK).render(EyePose()).image, Ellipse(160, 120, 60, 60, 0)
    deep = GlintFollower().find(image.astype(np.uint16) * gain, pupil, 0)
    assert deep == pytest.approx(GlintFollower().find(image, pupil, 0), abs=0.01)


def real_frame(shared, name):
    image = next(islice(read_video(shared / "data" / "videos" / name), 100, None)).image
    if image.shape[1] > 500:
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return image, build_meter(VisionSettings()).measure(image, 0)


@pytest.mark.parametrize(
    "name",
    ["human_deepvog_1.mp4", "human_meye_1.mp4", "mouse_eyeloop_1.m4v", "rodent_cechava_1.mp4"],
)
def test_a_real_glint_is_followed_within_a_tenth_of_a_pixel_as_the_head_drifts(shared, name):
    image, found = real_frame(shared, name)
    rng, follower, errors_px = np.random.default_rng(0), GlintFollower(), []
    for number in range(40):
        shift_px = 4 * np.sin(number * np.array([0.13, 0.21]))
        move = np.column_stack([np.eye(2), shift_px])
        moved = cv2.warpAffine(
            image.astype(np.float32), move, image.shape[::-1], flags=cv2.INTER_CUBIC
        )
        noisy = np.clip(moved + rng.normal(0.5, 2, image.shape), 0, 255).astype(np.uint8)
        errors_px.append(
            follower.find(noisy, found.ellipse.moved(*shift_px), number / 30) - shift_px
        )
    assert np.hypot(*(errors_px - np.mean(errors_px, 0)).T).max() < 0.1
    assert np.mean(errors_px, 0) == pytest.approx(found.glint_px, abs=0.3)


@pytest.mark.parametrize("name", ["mouse_meye_1.mp4", "human_irissometry_1.mp4"])
def test_fur_and_a_mottled_iris_hold_no_glint(shared, name):
    _, found = real_frame(shared, name)
    assert found.valid
    assert found.glint_px is None
