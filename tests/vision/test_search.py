"""One picture on its own: what is taken for the pupil, and what is not."""

from itertools import islice

import cv2
import numpy as np
import pytest

from appliance.training.model_labels import read_unlabelled
from tests.vision.scenes import measure, still

MOUSE = {
    "half_width": 1.15,
    "lid_power": 0.6,
    "upper_lid": 0.95,
    "skin": 0.8,
    "fur": 0.4,
    "lashes": 0,
    "iris": 0.3,
    "sclera": 0.25,
}
RING = tuple((0.25 * np.cos(turn), 0.25 * np.sin(turn), 0.05) for turn in np.arange(12) * np.pi / 6)


def diameter_px(image, polarity="dark"):
    return measure([image], polarity=polarity)[0].diameter_px


@pytest.mark.parametrize("polarity", ["dark", "bright", "any"])
@pytest.mark.parametrize(("radius_px", "ground"), [(6, 10), (14, 60), (22, 20)])
def test_a_lamp_alone_is_no_eye(polarity, radius_px, ground):
    lamp = cv2.circle(np.full((240, 320), float(ground)), (140, 110), radius_px, 255, -1)
    image = cv2.GaussianBlur(lamp, (0, 0), 1.5) + np.random.default_rng(0).normal(0, 2, lamp.shape)
    assert diameter_px(np.clip(image, 0, 255).astype(np.uint8), polarity) is None


@pytest.mark.parametrize("glints", [((0.1, 0.0, 0.2),), RING], ids=["glint", "ring"])
def test_glints_in_a_pupil_that_fills_the_eye_are_not_the_pupil(glints):
    (image,) = still(1, 120, glints=glints, **MOUSE)
    assert diameter_px(image) == pytest.approx(120, rel=0.03)


@pytest.mark.parametrize("polarity", ["dark", "bright", "any"])
def test_a_real_bright_pupil_is_measured_whatever_the_profile_expects(polarity):
    (image,) = still(1, 50, pupil=0.75, **MOUSE)
    assert diameter_px(image, polarity) == pytest.approx(50, rel=0.03)


@pytest.mark.parametrize(("polarity", "x_px"), [("dark", 160), ("bright", 480)])
def test_the_profile_chooses_between_a_dark_pupil_and_a_bright_one(polarity, x_px):
    image = np.hstack([still(1, 50, pupil=level, **MOUSE)[0] for level in (0.08, 0.75)])
    (found,) = measure([image], polarity=polarity)
    assert found.ellipse.center_x_px == pytest.approx(x_px, abs=1)


def test_a_pinpoint_pupil_is_found_in_a_saturated_frame():
    look = MOUSE | {"skin": 1.5, "iris": 0.45, "pupil": 0.25, "glints": ((0.05, -0.3, 0.1),)}
    (image,) = still(1, 9, size_px=(640, 480), iris_radius_px=55, **look)
    assert diameter_px(image) == pytest.approx(9, abs=1.5)


def test_a_dark_iris_is_not_taken_for_its_faint_pupil():
    (image,) = still(1, 50, iris=0.13, pupil=0.1, iris_texture=0.03, noise=0.004)
    assert diameter_px(image) == pytest.approx(50, rel=0.05)


@pytest.mark.parametrize(("number", "expected_px"), [(17, 104), (124, 185), (131, 74)])
def test_a_part_of_a_plain_pupil_is_not_taken_for_a_pupil_within_it(shared, number, expected_px):
    pictures = read_unlabelled(shared / "data/eyes/mrgaze-unlabelled.zip")
    assert diameter_px(next(islice(pictures, number, None))) == pytest.approx(expected_px, rel=0.04)
