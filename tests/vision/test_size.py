"""The measured size is the true one, whatever else happens to the eye."""

import cv2
import numpy as np
import pytest
from scipy.ndimage import median_filter

from hw.media.video import read_video
from hw.sim.eye import EyePose, EyeRenderer
from tests.vision.scenes import LOOK, measure, pictures, sizes, still


@pytest.mark.parametrize("look", [{}, {"noise": 0.02}, {"pupil": 0.85}, {"roll_deg": 130}], ids=str)
def test_bias_and_noise(look):
    found = sizes(still(40, **look))
    assert found.mean() == pytest.approx(60, rel=0.01)
    assert found.std() < 0.001 * 60


@pytest.mark.parametrize("iris", [45, 95])
def test_a_small_pupil_that_grows_evenly_reads_so(iris):
    diameters_px = np.arange(14, 24.1, 0.5)
    images = []
    for diameter_px in diameters_px:
        image = np.full((8 * 160, 8 * 160), 190, np.uint8)
        cv2.circle(image, (640, 640), 320, iris, -1)
        cv2.circle(image, (640, 640), round(4 * diameter_px), 20, -1)
        images.append(cv2.resize(image, (160, 160), interpolation=cv2.INTER_AREA))
    found = sizes(images, fps=10)
    assert found == pytest.approx(0.95 * diameters_px, rel=0.04)  # small pupils read small
    assert np.diff(found) == pytest.approx(0.5, abs=0.2)


def test_a_screen_mirrored_in_a_faint_pupil_seldom_jolts_its_size(shared):
    frames = read_video(shared / "data/videos/human_irissometry_1.mp4")
    found = sizes((frame.image for frame in frames), fps=30)
    found = found[~np.isnan(found)]
    assert np.mean(np.abs(found / median_filter(found, 9, mode="mirror") - 1) > 0.03) < 0.05


def test_a_pupil_a_few_grey_levels_from_its_iris():
    assert sizes(still(5, pupil=0.05, iris=0.075, noise=0.005)) == pytest.approx(60, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_lid_does_not_change_the_size_until_it_makes_the_sample_invalid(seed):
    renderer = EyeRenderer(LOOK, seed=seed)
    closures = [*np.linspace(0, 1, 51), *np.linspace(1, 0, 51)]
    eyes = [renderer.render(EyePose(60, closure=closure)) for closure in closures]
    visible, found = (
        np.array([eye.visible_fraction for eye in eyes]),
        measure([e.image for e in eyes]),
    )
    diameters = np.array([one.diameter_px for one in found], float)
    assert not np.isnan(diameters[visible >= 0.7]).any()
    assert np.isnan(diameters[visible < 0.55]).all()
    assert np.nanmax(abs(diameters / 60 - 1)) < 0.02
    reported = np.array([one.visible_fraction for one in found])
    assert reported[visible >= 0.7] == pytest.approx(visible[visible >= 0.7], abs=0.08)


@pytest.mark.parametrize("radius", [0.055, 0.11])
def test_a_glint_crossing_the_edge_is_no_blink_and_no_constriction(radius):
    images = [still(1, glints=((x, 0.1, radius),))[0] for x in np.linspace(0.15, 0.7, 12)]
    assert sizes(images) == pytest.approx(60, rel=0.02)


def test_gaze_does_not_change_the_size_unless_the_correction_is_off():
    images = pictures([EyePose(60, (turn, 0.2 * turn)) for turn in np.linspace(0, 39.3, 12)])
    assert sizes(images) == pytest.approx(60, rel=0.02)
    assert sizes(images, correct_foreshortening=False)[-1] == pytest.approx(60 * 0.875, rel=0.02)


def test_a_moving_crop_does_not_change_the_size():
    (image,) = still(1, size_px=(480, 360), center_px=(240, 180))
    found = sizes([np.roll(image, (2 * step, 5 * step), (0, 1)) for step in range(-12, 12)])
    assert np.ptp(found) < 0.002 * 60


def test_a_change_of_size_shows_whole_in_the_very_next_frame():
    diameters_px = [60, 60, 63, 63, 45, 75]
    assert sizes(pictures(map(EyePose, diameters_px))) == pytest.approx(diameters_px, rel=0.01)


def test_the_scale_survives_twenty_blinks():
    blink = pictures([EyePose(60, closure=closure) for closure in (0, 0.6, 1, 1, 0.6, 0, 0)])
    found = sizes(blink * 20, fps=30).reshape(20, -1)
    assert found[:, [0, 5, 6]] == pytest.approx(60, rel=0.01)
    assert np.isnan(found[:, 1:5]).all()


def test_a_disc_reads_in_millimetres_only_with_a_scale():
    large = np.full((1920, 2560), 170, np.uint8)
    disc = cv2.resize(
        cv2.circle(large, (1300, 900), 160, 20, -1), (320, 240), interpolation=cv2.INTER_AREA
    )
    assert measure([disc], mm_per_px=0.05)[0].diameter_mm == pytest.approx(2.0, abs=0.02)
    assert measure([disc])[0].diameter_mm is None


def test_a_size_outside_the_species_range_is_never_a_number():
    (found,) = measure(still(1), mm_per_px=0.4, max_diameter_mm=10)
    assert (found.problem, found.pupil, found.ellipse) == ("implausible size", None, None)


def test_a_pupil_half_out_of_the_picture_is_flagged_and_a_shadow_is_not_taken_for_it():
    (image,) = still(1)
    image[170:, 100:150] = 12
    whole, clipped, half = (measure([image[:, :right]])[0] for right in (320, 186, 160))
    assert (whole.diameter_px, clipped.diameter_px) == pytest.approx((60, 60), rel=0.02)
    assert not half.valid


def test_ten_bits_in_sixteen_give_the_same_size():
    (image,) = still(1)
    assert sizes([image.astype(np.uint16) * 4]) == pytest.approx(sizes([image]), rel=0.003)


@pytest.mark.parametrize(
    "controls",
    [{"gamma": 2, "contrast": 1.3}, {"map_threshold": 0.3}, {"morphology_px": 6}],
    ids=str,
)
def test_picture_controls_reach_the_network_and_leave_the_size_alone(controls):
    plain, changed = (measure(still(1), **settings)[0] for settings in ({}, controls))
    assert changed != plain
    assert changed.diameter_px == pytest.approx(60, rel=0.01)


def test_invert_reads_a_negative():
    (image,) = still(1)
    assert sizes([255 - image], invert=True) == pytest.approx(sizes([image]), rel=0.003)
