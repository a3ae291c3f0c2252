"""Calibration from made-up positions: a round eye, seen from below by a turned camera."""

import numpy as np
import pytest

from appliance.config.gaze import CameraView, GlintPattern
from appliance.core.errors import InputError
from appliance.vision.gaze import gaze_deg
from appliance.vision.gaze_fit import (
    EyePositions,
    Target,
    correct_drift,
    fit_radius,
    fit_targets,
    latest_run,
    marked_targets,
)

VIEW = CameraView(frame_px=(640, 480), mm_per_px=0.025)
GLINT = GlintPattern(glint_px=(300, 200), pupil_px=(300, 200), spots=[(0, 0, 20)])
FIVE = [(0, 0), (-10, 7), (10, -7), (10, 7), (-10, -7)]
NINE = [*FIVE, (0, 7), (0, -7), (-10, 0), (10, 0)]
THIRTEEN = [*NINE, (5, 3.5), (-5, 3.5), (5, -3.5), (-5, -3.5)]


def pupil_less_glint_px(x_deg, y_deg):
    x, y = np.radians(x_deg), np.radians(np.add(y_deg, 25))
    across, up = -90 * np.sin(x) * np.cos(y), -90 * np.sin(y)
    return np.stack([0.98 * across - 0.2 * up, 0.2 * across + 0.98 * up], -1)


def shown(places, looked=None, lost=()):
    """Return the positions and the targets. `looked` has where the eye went instead, by number."""
    rng, time_s = np.random.default_rng(0), np.arange(0, len(places), 0.02)
    number = (time_s - 0.25).clip(0).astype(int)
    angles_deg = np.array([(looked or {}).get(k, place) for k, place in enumerate(places)], float)
    glint_px = 300 + 6 * np.sin(time_s[:, None] * [0.5, 0.8])
    pupil_px = glint_px + pupil_less_glint_px(*angles_deg.reshape(-1, 2)[number].T)
    places_px = np.hstack([pupil_px, glint_px]) + rng.normal(0, 0.05, (len(time_s), 4))
    places_px[np.isin(number, lost)] = np.nan
    return EyePositions(time_s, places_px, VIEW, GLINT), [
        Target(k, *at) for k, at in enumerate(places)
    ]


def worst_deg(calibration):
    """The true error, at places that were no targets."""
    places = [(x, y) for x in (-8, -3, 2, 8) for y in (-5, 1, 6)]
    given = [gaze_deg(calibration, pupil_less_glint_px(*place), (0, 0)) for place in places]
    return np.hypot(*np.subtract(given, places).T).max()


@pytest.mark.parametrize(("places", "most_deg"), [(FIVE, 0.6), (NINE, 0.1), (THIRTEEN, 0.1)])
def test_the_stated_error_is_no_smaller_than_the_true_one(places, most_deg):
    fit = fit_targets(*shown(places), max_error_deg=2)
    assert worst_deg(fit.calibration) < min(most_deg, fit.figures["worst_error_deg"])
    assert not fit.warnings


@pytest.mark.parametrize("number", range(9))
@pytest.mark.parametrize("away_deg", [(4, 0), (-2, 3), (25, -10)])
def test_a_look_elsewhere_is_named_and_left_out(number, away_deg):
    fit = fit_targets(*shown(NINE, {number: np.add(NINE[number], away_deg)}))
    assert fit.warnings == (
        f"Left out, because the subject did not look steadily there: {NINE[number]}.",
    )
    assert worst_deg(fit.calibration) < 0.6


def test_a_target_that_is_shown_again_replaces_the_first_look():
    fit = fit_targets(*shown([*NINE, NINE[2]], {2: (0, 20)}))
    assert (len(fit.figures["targets"]), fit.warnings) == (9, ())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([],), "0 different targets"),
        ((FIVE[:4] * 2,), "4 different targets"),
        (([(x, x / 2) for x in range(-9, 10, 3)],), "in a line"),
        (([(x, 0) for x in range(-9, 10, 3)] + [(0, 8)],), "all but one"),
        ((FIVE, {1: (-5, 2)}), "may have looked away"),
        ((NINE, {1: (0, 0), 4: (3, 3), 7: (9, 9)}), "may have looked away"),
        ((NINE, dict.fromkeys(range(9), (0, 0))), "did not move to them"),
        ((NINE, None, (1, 2, 3)), r"lost at the targets \(-10, 7\), \(10, -7\), \(10, 7\)"),
        ((NINE, None, range(9)), "pupil was not seen"),
    ],
)
def test_a_calibration_that_cannot_be_checked_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        fit_targets(*shown(*arguments))


def test_without_a_glint_it_must_be_told_to_use_the_pupil_alone():
    positions, targets = shown(NINE)
    positions.places_px[:, :2] -= positions.places_px[:, 2:]
    positions.places_px[:, 2:] = np.nan
    with pytest.raises(InputError, match="--no-glint"):
        fit_targets(positions, targets)
    calibration = fit_targets(positions, targets, use_glint=False).calibration
    assert gaze_deg(calibration, pupil_less_glint_px(4, 2), None) == pytest.approx((4, 2), abs=0.1)


def test_there_is_no_gaze_without_the_glint_or_far_beyond_the_targets():
    calibration = fit_targets(*shown(NINE)).calibration
    assert gaze_deg(calibration, pupil_less_glint_px(0, 0), None) is None
    assert gaze_deg(calibration, pupil_less_glint_px(35, 0), (0, 0)) is None


def test_drift_is_corrected_from_one_target_up_to_five_degrees():
    calibration = fit_targets(*shown(NINE)).calibration
    fit = correct_drift(calibration, *shown([(2, 0)], {0: (3.5, -1)}))
    assert fit.figures["corrected_deg"] == pytest.approx(1.8, abs=0.1)
    given = gaze_deg(fit.calibration, pupil_less_glint_px(-4.5, 3), (0, 0))
    assert given == pytest.approx((-6, 4), abs=0.1)
    with pytest.raises(InputError, match="at most 5"):  # corrections add up
        correct_drift(fit.calibration, *shown([(0, 0)], {0: (5, -3)}))
    with pytest.raises(InputError, match="no calibration"):
        correct_drift(None, *shown([(0, 0)]))


def test_an_animals_angle_is_the_arcsine_of_its_pupils_shift_over_the_radius():
    positions = EyePositions(
        np.arange(9.0), np.tile([200.0, 100, np.nan, np.nan], (9, 1)), VIEW, None
    )
    calibration = fit_radius(positions, 1.25).calibration  # 50 px
    assert gaze_deg(calibration, (225, 100), None) == (30, 0)
    assert gaze_deg(calibration, (200, 75), None) == (0, 30)
    assert gaze_deg(calibration, (249, 100), None) is None
    with pytest.raises(InputError, match="too large"):
        fit_radius(positions, 1250)
    with pytest.raises(InputError, match="calibrate scale"):
        fit_radius(
            EyePositions(positions.time_s, positions.places_px, CameraView(frame_px=(9, 9)), None),
            1.25,
        )


def test_after_a_long_loss_the_glint_is_not_taken_for_the_same():
    positions, _ = shown(THIRTEEN)
    positions.places_px[100:150] = np.nan  # the eye is shut, and the glint is not forgotten
    positions.places_px[300:460, 2:] = np.nan
    kept = np.flatnonzero(np.isfinite(positions.one_glint(0).places_px[:, 2]))
    assert (kept[0], kept[-1]) == (0, 299)


def test_the_last_run_of_targets_is_taken_and_a_drift_target_is_none():
    markers = [(t, f'gaze_target {{"x_deg": {t}, "y_deg": "2"}}') for t in (1, 2, 30, 31, 32, 80)]
    targets = marked_targets([*markers, (31.5, "gaze_targets begin")])
    assert latest_run(targets) == [(30, 30, 2), (31, 31, 2), (32, 32, 2)]
    for text in ("gaze_target", 'gaze_target {"x_deg": 960, "y_deg": 540}'):
        with pytest.raises(InputError, match="x_deg from -90 to 90"):
            marked_targets([(0, text)])
