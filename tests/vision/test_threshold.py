from itertools import islice

import cv2
import numpy as np
import pandas as pd
import pytest

from appliance.config.vision import VisionSettings
from appliance.vision.loading import build_meter
from hw.media.video import read_video
from hw.sim.eye import EyeLook, EyePose, EyeRenderer
from tests.support import armed, profile_with, read_recording, virtual_daemon

EYE = EyeRenderer(EyeLook())


def meter(region=None, **threshold):
    return build_meter(VisionSettings(segmenter="threshold", threshold=threshold), region)


@pytest.mark.parametrize("binary", ["constant", "adaptive"])
@pytest.mark.parametrize("clustering", ["contour", "dbscan"])
@pytest.mark.parametrize("gain", [np.uint8(1), np.uint16(16)])
def test_the_eye_is_measured_with_no_region_and_no_level(binary, clustering, gain):
    image = EYE.render(EyePose(60)).image * gain
    seen = meter(binary_method=binary, clustering_method=clustering).measure(image, 0)
    assert seen.diameter_px == pytest.approx(60, rel=0.02)


def test_a_bright_pupil_is_measured_when_the_profile_says_so():
    image = 255 - EYE.render(EyePose(60)).image
    assert meter(bright_pupil=True).measure(image, 0).diameter_px == pytest.approx(60, rel=0.02)


def test_a_blink_is_invalid_and_never_a_constriction():
    one = meter()
    for number, closure in enumerate([*np.linspace(0, 1, 15), *np.linspace(1, 0, 15)]):
        eye = EYE.render(EyePose(60, closure=closure))
        seen = one.measure(eye.image, number / 60)
        if seen.valid or eye.visible_fraction > 0.99:
            assert eye.visible_fraction > 0.7
            assert seen.diameter_px == pytest.approx(60, rel=0.03)


@pytest.mark.parametrize("level", [0, 255, "noise"])
@pytest.mark.parametrize("binary", ["constant", "adaptive"])
def test_no_eye_is_invalid(level, binary):
    noise = np.random.default_rng(0).normal(100, 20, (240, 320))
    image = (noise if level == "noise" else np.full_like(noise, level)).astype(np.uint8)
    assert not meter(binary_method=binary).measure(image, 0).valid


def test_levels_and_glints_can_be_set_by_hand_in_frame_pixels():
    one = meter(
        (110, 70, 100, 100),
        find_region=False,
        binary_threshold=120,
        saturation_method="uniform",
        brightness=2,
        reflect_ellipse=[[170, 128, 8, 8, 0]],
    )
    assert one.measure(EYE.render(EyePose(60)).image, 0).diameter_px == pytest.approx(60, rel=0.02)
    steps = one.diagnostics
    assert (steps["binary_threshold"], steps["corner_px"]) == (120, (110, 70))
    assert steps["reflection_mask"][128 - 70, 170 - 110]


def test_the_rodent_clip_follows_its_reference(shared):
    clip, one = shared / "data/videos/rodent_cechava_1.mp4", meter()
    frames = islice(read_video(clip), 0, 2000, 10)
    sizes = pd.Series({f.number: one.measure(f.image, f.capture_s).pupil for f in frames})
    assert sizes.notna().mean() > 0.97
    assert sizes.corr(pd.read_csv(clip.with_suffix(".reference.csv")).pupil_radius) > 0.98


def test_the_daemon_runs_on_it(clock, tmp_path):
    profile = profile_with(vision={"segmenter": "threshold"})
    with armed(virtual_daemon(clock, profile), tmp_path) as daemon:
        daemon.run(1)
    header, samples, _ = read_recording(tmp_path)
    assert header["model_sha256"] is None
    assert samples.valid.mean() > 0.9


@pytest.mark.parametrize("segmenter", ["neural", "threshold"])
def test_the_eraser_can_be_moved_while_measuring(segmenter):
    image = np.hstack([EYE.render(EyePose(size_px)).image for size_px in (50, 60)])
    circles = {50: (160, 120, 100), 60: (480, 120, 100)}
    before = image.copy()
    one = build_meter(VisionSettings(segmenter=segmenter), (20, 10, 610, 230), erase=[circles[50]])
    assert one.measure(image, 0).diameter_px == pytest.approx(60, rel=0.02)
    one.erase = (circles[60],)
    sizes = [one.measure(image, 1 + number / 10).diameter_px for number in range(30)]
    assert sizes[-1] == pytest.approx(50, rel=0.02)
    one.erase = (*circles.values(), (9000, 9000, 5))
    assert not any(one.measure(image, 5 + number / 10).valid for number in range(10))
    assert np.array_equal(image, before)


def test_an_erased_shadow_no_longer_joins_the_pupil():
    image = cv2.circle(EYE.render(EyePose(60)).image, (203, 120), 14, 20, -1)
    one = meter()
    assert one.measure(image, 0).diameter_px != pytest.approx(60, rel=0.03)
    one.erase = ((205, 120, 16),)
    assert one.measure(image, 5).diameter_px == pytest.approx(60, rel=0.03)


def test_erasing_everything_is_no_pupil():
    one = meter()
    one.erase = ((160, 120, 1000),)
    assert not one.measure(EYE.render(EyePose(60)).image, 0).valid
