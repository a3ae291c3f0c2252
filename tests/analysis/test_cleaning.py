import numpy as np
import pytest

from appliance.analysis import cleaning
from appliance.analysis.cleaning import CleanSettings, clean
from appliance.core.errors import InputError


def slow_wave(rate_hz, seconds=20):
    time_s = np.arange(seconds * rate_hz) / rate_hz
    return time_s, 5 + 0.3 * np.sin(time_s)


@pytest.mark.parametrize("rate_hz", [30, 120, 1000])
@pytest.mark.parametrize("flagged", [True, False])
def test_a_blink_is_found_from_the_flag_or_from_speed_and_bridged(rate_hz, flagged):
    time_s, truth = slow_wave(rate_hz)
    pupil = truth * np.interp(time_s, [5, 5.07, 5.15, 5.25], [1, 0.3, 0.3, 1])
    if flagged:
        pupil[(time_s > 5.05) & (time_s < 5.17)] = 0
    result = clean(time_s, pupil)
    assert np.abs(result.pupil - truth).max() < 0.02
    assert len(result.blinks_s) == 1
    assert result.blinks_s[0] == pytest.approx([5, 5.25], abs=0.08)
    assert result.lost_fraction == pytest.approx(0.42 / 20, abs=0.005)


def test_a_strong_light_reflex_is_no_blink_even_as_an_area():
    time_s = np.arange(1200) / 120
    diameter = 3 + 4 * np.exp(-np.clip(time_s - 2, 0, None) / 0.5)
    assert clean(time_s, diameter**2).lost_fraction == 0


def test_a_lone_spike_costs_one_sample_and_is_no_blink():
    time_s, pupil = slow_wave(30)
    pupil[100] *= 1.5
    result = clean(time_s, pupil)
    assert np.flatnonzero(result.missing).tolist() == [100]
    assert not len(result.blinks_s)


def test_long_gaps_stay_open_whether_rows_are_empty_or_absent():
    time_s, pupil = slow_wave(50)
    pupil[100:200] = np.nan
    kept = np.r_[:500, 600:1000]
    result = clean(time_s[kept], pupil[kept], CleanSettings(margin_s=0, lowpass_hz=4))
    assert np.flatnonzero(np.isnan(result.pupil)).tolist() == [*range(100, 200), *range(500, 600)]
    assert result.lost_fraction == 0.2
    assert not len(result.blinks_s)


def test_a_few_dropped_frames_are_no_loss_and_the_cameras_rate_is_still_known():
    time_s, pupil = slow_wave(60)
    frames = np.cumsum(np.tile([1, 2, 3, 5], 100))
    assert clean(time_s[frames], pupil[frames]).lost_fraction == 0
    assert cleaning.frame_rate_hz(time_s[frames], frames) == 60


def test_interpolation_keeps_to_the_longest_gap_and_never_extrapolates():
    values = np.array([np.nan, 1, np.nan, np.nan, 4, np.nan, np.nan, np.nan, 8, np.nan])
    bridged = cleaning.interpolate_gaps(np.arange(10) / 10, values, 0.2)
    np.testing.assert_allclose(bridged, [np.nan, 1, 2, 3, 4, *values[5:]])


@pytest.mark.parametrize("step", [{"median_s": 0.3}, {"savgol_s": 0.5}, {"lowpass_hz": 2}])
def test_filters_remove_noise_and_shift_nothing(step):
    time_s, truth = slow_wave(200)
    noisy = truth + np.random.default_rng(0).normal(0, 0.02, len(truth))
    error = clean(time_s, noisy, CleanSettings(**step)).pupil - truth
    assert error.std() < 0.005


def test_a_high_pass_removes_the_level_and_keeps_the_wave():
    time_s, pupil = slow_wave(50, 120)
    result = clean(time_s, pupil, CleanSettings(highpass_hz=0.03, lowpass_hz=10))
    assert np.abs(result.pupil - (pupil - 5))[1500:-1500].max() < 0.01


def test_lowering_the_rate_does_not_alias():
    time_s, truth = slow_wave(500)
    hum = 0.01 * np.sin(2 * np.pi * 50.5 * time_s)
    result = clean(time_s, truth + hum, CleanSettings(rate_hz=50))
    assert np.abs(result.pupil - truth[::10])[10:-10].max() < 0.001


def test_times_rounded_to_milliseconds_give_the_true_rate():
    assert cleaning.sampling_rate_hz(np.round(np.arange(601) / 60, 3)) == 60


@pytest.mark.parametrize(
    ("time_s", "pupil", "settings", "words"),
    [
        ([0, 1], [1, 1], {}, "too short"),
        ([0, 1, 2], [0, np.nan, -1], {}, "no valid sample"),
        ([0, 2, 1], [1, 1, 1], {}, "must rise"),
        ([0, 1, 2], [1, 1, 1], {"lowpass_hz": 4}, "Lower the filter"),
        ([0, 1, 2], [1, 1, 1], {"highpass_hz": 1e-12}, "Raise its frequency"),
        ([0, 1, 2], [1, 1, 1], {"rate_hz": 0.1}, "Raise the rate"),
        ([0, 1, 2], [1, 1, 1], {"median_s": 9}, "narrower"),
        ([0, 1, 2], [1, 1, 1], {"margin_s": -1}, "margin_s"),
        ([0, 1, 2, 1e12], [1, 1, 1, 1], {}, "over the limit"),
    ],
)
def test_bad_input_is_named(time_s, pupil, settings, words):
    with pytest.raises(InputError, match=words):
        clean(time_s, pupil, CleanSettings(**settings))
