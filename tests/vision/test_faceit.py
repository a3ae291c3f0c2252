import inspect

import cv2
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from appliance.core.errors import InputError
from pupilbox import faceit

Y, X = np.mgrid[:120, :160]


def disc(x, y, radius):
    return np.hypot(X - x, Y - y) <= radius


def scene(*layers):
    """A pupil of 40 px at (80, 60), under (mask, level) layers."""
    image = np.where(disc(80, 60, 20), 30, 130).astype(np.uint8)
    for mask, level in layers:
        image[mask] = level
    return image


def test_the_names_and_arguments_are_the_manuals(shared):
    manual = next((shared / "papers").glob("002*")).read_text()
    for name in faceit.__all__:
        (line,) = [line for line in manual.splitlines() if line.startswith(f"{name}(")]
        documented = [part.split("=")[0] for part in line[len(name) + 1 : -1].split(", ")]
        assert list(inspect.signature(getattr(faceit, name)).parameters) == documented


@pytest.mark.parametrize("clustering", ["dbscan", "contour"])
@pytest.mark.parametrize("binary", ["adaptive", "constant"])
def test_each_method_measures_a_disc(clustering, binary):
    ok, center, width, height, _, steps = faceit.detect_pupil(
        scene((disc(20, 20, 4), 30)), None, None, 3, 99, clustering, binary, 80, 10, 17
    )
    assert ok
    assert (*center, width, height) == pytest.approx((80, 60, 40, 40), abs=0.3)
    assert (steps["clusters"], steps["warnings"]) == (2, [])
    assert (steps["binary_mask"][20, 20], steps["cluster_mask"][20, 20]) == (1, 0)


def test_only_the_adaptive_threshold_copes_with_a_gradient():
    lit = (scene() * np.linspace(0.15, 1.9, 160)).astype(np.uint8)
    assert faceit.detect_pupil(lit)[2] == pytest.approx(40, abs=0.5)
    assert faceit.detect_pupil(lit, binary_method="constant", binary_threshold=80)[2] > 100


def test_the_ellipse_is_that_of_the_covariance():
    mask = cv2.ellipse(np.zeros((120, 160), np.uint8), ((70, 50), (80, 40), 30), 255, -1)
    points = np.column_stack([X[mask > 0], Y[mask > 0]])
    center, width, height, angle_deg = faceit.fit_ellipse_from_mask(mask)
    assert center == pytest.approx(points.mean(axis=0))
    assert (height, width) == pytest.approx(4 * np.sqrt(np.linalg.eigvalsh(np.cov(points.T))))
    assert angle_deg == pytest.approx(30, abs=0.5)
    assert np.isnan(faceit.fit_ellipse_from_mask(Y == 5)[1])


@pytest.mark.parametrize("mnd", [1.5, 2, 3.2, 5])
def test_dbscan_agrees_with_its_definition(mnd):
    rng = np.random.default_rng(0)
    binary = rng.random(X.shape) < np.where(disc(50, 50, 12), 2.5, 0.7) / mnd**2 * (X < 90)
    points = np.column_stack([X[binary], Y[binary]]).astype(np.int32)
    near = cdist(points, points) <= mnd
    core = near.sum(axis=1) >= 5
    labels = connected_components(near[core][:, core])[1]
    members = near[core][labels == np.bincount(labels).argmax()].any(axis=0)
    sides = ConvexHull(points[members]).equations
    expected = (np.stack([X, Y, np.ones_like(X)], -1) @ sides.T < 1e-9).all(axis=-1)
    assert np.array_equal(faceit.cluster_mask(binary, "dbscan", mnd), expected)


def test_dbscan_joins_the_halves_that_contours_leave_apart():
    split = disc(80, 60, 20) & (abs(X - 80) > 1)
    assert 1240 < faceit.cluster_mask(split).sum() <= disc(80, 60, 20).sum()
    assert faceit.cluster_mask(split, "contour").sum() < 630


def test_contours_that_are_too_wide_or_too_thin_are_passed_over():
    binary = disc(20, 100, 10) | ((Y < 60) & (X < 140)) | (X > 148)
    assert np.array_equal(faceit.cluster_mask(binary, "contour") > 0, disc(20, 100, 10))


@pytest.mark.parametrize("cutoff", [99, 200])
def test_glints_are_painted_out_but_bright_fur_and_whiskers_stay(cutoff):
    image = scene((disc(80, 60, 4), 255), (X < 20, 255), ((Y == 110) & (X > 60), 255))
    mask = faceit.auto_reflection_mask(image, cutoff)
    assert mask[disc(80, 60, 5)].all()
    assert not mask[~disc(80, 60, 9)].any()
    assert 27 <= faceit.inpaint_reflections(image, mask)[60, 80] <= 33


def test_a_marked_glint_on_the_edge_is_given_back_to_a_constant_threshold():
    image = scene((disc(98, 60, 10), 255))
    bitten = faceit.detect_pupil(image, binary_method="constant")[3]
    mended = faceit.detect_pupil(image, None, ((98, 60), (23, 23), 0), binary_method="constant")[3]
    assert abs(mended - 40) < 0.7 * abs(bitten - 40)


@pytest.mark.parametrize(("marked", "cutoff"), [([((108, 60), (12, 12), 0)], None), (None, 200)])
def test_a_painted_out_glint_casts_no_ring_for_an_adaptive_threshold(marked, cutoff):
    image = scene((disc(108, 60, 4), 255))
    assert faceit.detect_pupil(image, None, None, 12, None, c_value=5)[2] > 45
    width = faceit.detect_pupil(image, None, marked, 12, cutoff, c_value=5)[2]
    assert width == pytest.approx(40, abs=0.5)


@pytest.mark.parametrize("binary", ["adaptive", "constant"])
def test_the_eraser_removes_a_larger_distractor(binary):
    image = scene((disc(27, 60, 25), 0))
    assert faceit.detect_pupil(image, binary_method=binary, mnd=3)[1][0] < 40
    center = faceit.detect_pupil(image, disc(27, 60, 28), binary_method=binary, mnd=3)[1]
    assert center == pytest.approx((80, 60), abs=0.2)


def test_an_empty_picture_gives_no_fit_and_a_warning():
    ok, center, width, *_, steps = faceit.detect_pupil(np.full((50, 50), 90, np.uint8))
    assert (ok, steps["warnings"]) == (False, ["no cluster"])
    assert np.isnan([*center, width]).all()


def test_brightness_is_uniform_or_follows_its_gradients():
    flat, adjust = np.full((5, 5), 100, np.uint8), faceit.preprocess_brightness
    assert (adjust(flat, "none", 2) == 100).all()
    assert (adjust(flat, "uniform", 3) == 255).all()
    up = adjust(flat, "gradual", 1.8, 2, primary_direction="up")
    assert list(up[:, 0]) == [180, 145, 120, 105, 100]
    bowl = adjust(flat, "gradual", 1, 1, 2, 2, None, "horizontal")
    assert list(bowl[0]) == [200, 125, 100, 125, 200]
    red = np.full((2, 2, 3), (50, 50, 100), np.uint8)
    assert adjust(red, "uniform", 2, saturation_ununiform=0.5)[0, 0] == pytest.approx(
        (150, 150, 200), abs=1
    )


def test_saccades_drop_jitter_and_repeat_the_first_step():
    trace = faceit.Saccade([10, 15, 16, 14, np.nan, 30])
    assert list(trace) == pytest.approx([5, 5, np.nan, -2, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    "wrong",
    [
        {"block_size": 16},
        {"clustering_method": "kmeans"},
        {"mnd": 0},
        {"erased_pixels": np.zeros((3, 3))},
        {"reflect_ellipse": (1, 2, 3)},
    ],
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        faceit.detect_pupil(scene(), **wrong)
