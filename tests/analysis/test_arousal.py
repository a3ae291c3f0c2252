import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from appliance.analysis import common_drive
from appliance.analysis.intervals import slope_interval
from appliance.analysis.trial_fit import CONSENSUS_FILTER, TrialSet
from appliance.analysis.trials import checked_trials
from pupilbox.analysis import (
    ArousalSettings,
    InputError,
    PupilFilter,
    find_saccades,
    fit_arousal,
    simulate_arousal,
)
from tests.analysis.made import figures, save_trace
from tests.support import assert_refused, pupilbox

FILTER = PupilFilter(2.3, 1.13, -140)
KNOWN = ArousalSettings(filter=FILTER, resamples=50)
PCDM = {
    (1, "error"): (0.01016, 0.82),
    (1, "correct"): (0.00398, 0.90),
    (2, "error"): (0.01024, 0.86),
    (2, "correct"): (0.00353, 0.92),
}


def trials_of(count, seconds=4, jitter_s=0, condition="a"):
    steps_s = seconds + np.random.default_rng(0).uniform(0, jitter_s, count - 1)
    return pd.DataFrame({"onset_s": np.r_[0, np.cumsum(steps_s)], "condition": condition})


@pytest.fixture(scope="module")
def small():
    return simulate_arousal(trials_of(40), {"a": 0.01}, FILTER, rate_hz=250)


def test_the_authors_results_are_reproduced(shared, tmp_path):
    stems = [f"{shared}/data/golden/arousal_run{n}" for n in (1, 2)]
    tables = [part for stem in stems for part in ("--trials", f"{stem}_trials.csv")]
    traces = [f"{stem}.csv.gz" for stem in stems]
    said = figures(pupilbox("analyze", "arousal", *traces, *tables, "--out", tmp_path, "--json"))
    assert said["k"] == pytest.approx(0.79, abs=0.05)
    assert said["t_max_s"] == pytest.approx(1.13, abs=0.1)
    fits = pd.read_csv(tmp_path / "arousal.csv")
    assert list(fits)[:5] == ["run", "condition", "gain", "offset", "r2"]
    assert len(fits) == 4
    for fit in fits.itertuples():
        gain, r2 = PCDM[fit.run, fit.condition]
        assert fit.gain == pytest.approx(gain, rel=0.15)
        assert fit.r2 >= r2 - 0.03
        assert fit.gain_low < fit.gain < fit.gain_high
        assert fit.smoothed_gain_low < fit.smoothed_gain < fit.smoothed_gain_high
        assert fit.offset_low < fit.offset < fit.offset_high
    saccades = pd.read_csv(tmp_path / "saccades.csv")
    for run, stem in enumerate(stems, 1):
        theirs = pd.read_csv(f"{stem}_saccades.csv").onset_s.to_numpy()
        apart_s = np.abs(theirs[:, None] - saccades.onset_s[saccades.run == run].to_numpy())
        assert (apart_s.min(0) > 0.006).mean() < 0.05
        assert (apart_s.min(1) > 0.006).mean() < 0.05
    assert "Compare them by smoothed_gain" in (tmp_path / "report.html").read_text()


def test_both_estimates_recover_a_simulated_gain_when_no_sample_of_the_rate_is_empty():
    run = simulate_arousal(trials_of(1500), {"a": 0.02}, FILTER, rate_hz=100)
    (fit,) = fit_arousal([run], KNOWN).fits.itertuples()
    assert fit.gain == pytest.approx(0.02, rel=0.1)
    assert fit.smoothed_gain == pytest.approx(0.02, rel=0.1)
    assert fit.smoothed_gain_low < 0.02 < fit.smoothed_gain_high < 1.2 * fit.smoothed_gain_low
    assert fit.offset == pytest.approx(4000, rel=0.01)


def test_the_smoothed_gain_is_recovered_from_trials_of_uneven_length():
    run = simulate_arousal(trials_of(600, 3, jitter_s=3), {"a": 0.01}, FILTER, rate_hz=250)
    assert fit_arousal([run], KNOWN).fits.smoothed_gain[0] == pytest.approx(0.01, rel=0.1)


def test_gaze_lost_at_one_time_of_the_trial_is_not_taken_for_a_drop_in_saccades():
    run = simulate_arousal(trials_of(600), {"a": 0.01}, FILTER, rate_hz=125)
    trial, since_s = np.divmod(run.trace.time_s, 4)
    lost = (trial % 2 == 0) & (since_s > 0.4) & (since_s < 1.4)
    run = replace(run, trace=replace(run.trace, x=np.where(lost, np.nan, run.trace.x)))
    assert fit_arousal([run], KNOWN).fits.smoothed_gain[0] == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("gain", [0, 2])
def test_the_interval_of_a_slope_on_a_noisy_shape_holds_the_truth_19_times_in_20(gain):
    random, shape, held = np.random.default_rng(0), np.sin(np.linspace(0, 6, 30)), []
    weights = random.multinomial(40, np.full(40, 1 / 40), 200) / 40
    for _ in range(400):
        x = random.normal(1, 1.5, (40, 1)) * shape
        y = gain * shape + random.normal(0, 1, (40, 30))
        low, high = slope_interval(x.mean(0), y.mean(0), weights @ x, weights @ y, 40)
        held.append(low < gain < high)
    assert np.mean(held) == pytest.approx(0.95, abs=0.03)


def test_a_saccade_rate_that_never_changes_gives_a_gain_with_no_bounds(tmp_path):
    run = simulate_arousal(trials_of(20), {"a": 0.01}, FILTER, lambda s: s * 0 + 2, rate_hz=250)
    run.onsets.to_csv(tmp_path / "trials.csv", index=False)
    arguments = (save_trace(tmp_path / "run.csv", run.trace), "--trials", tmp_path / "trials.csv")
    known = ("--filter", 2.3, 1.13, -140)
    said = figures(pupilbox("analyze", "arousal", *arguments, *known, "--out", tmp_path, "--json"))
    assert said["fits"][0]["smoothed_gain_high"] is None
    assert "smoothed_gain has no bounds" in (tmp_path / "report.html").read_text()


def test_only_the_published_gain_depends_on_the_number_of_trials():
    names = np.where(np.arange(280) < 70, "few", "many")
    run = simulate_arousal(trials_of(280, condition=names), {"few": 0.005, "many": 0.005}, FILTER)
    result = fit_arousal([run], KNOWN)
    few, many = result.fits.itertuples()
    assert few.smoothed_gain == pytest.approx(many.smoothed_gain, rel=0.25)
    assert few.gain > 1.5 * many.gain
    assert any("70 to 210 trials" in warning for warning in result.warnings)


def test_a_gain_carries_over_to_a_task_with_shorter_trials():
    gains = {"easy": 0.01, "hard": 0.02}
    runs = [
        simulate_arousal(
            trials_of(500, seconds, condition=name), gains, FILTER, rate_hz=125, seed=n
        )
        for n, (seconds, name) in enumerate((s, name) for s in (4, 3) for name in gains)
    ]
    result = fit_arousal(runs, KNOWN, ["long", "long", "short", "short"])
    indices = result.invariance[result.invariance.model == "smoothed"]
    assert indices["index"].tolist() == ["ASI", "HSI"]
    assert indices.value.tolist() == pytest.approx([1, 1], abs=0.2)
    assert result.prediction.out_of_sample_r2[result.prediction.model == "smoothed"].min() > 0.9
    # With the labels of the second task swapped, the indices must show it.
    runs[2:] = [
        replace(run, onsets=run.onsets.assign(condition=name))
        for run, name in zip(runs[2:], ("hard", "easy"), strict=True)
    ]
    wrong = fit_arousal(runs, KNOWN, ["long", "long", "short", "short"]).invariance
    assert wrong.value.iloc[-1] == pytest.approx(0.25, abs=0.07)


def test_the_consensus_model_recovers_its_amplitudes():
    trials = trials_of(60, 4, jitter_s=2)
    trials = checked_trials(trials.assign(response_s=np.linspace(1.2, 1.8, 60)))
    time_s, drive = np.arange(32_000) / 100, np.zeros(32_000)
    for onset_s, response_s in zip(trials.onset_s, trials.response_s, strict=True):
        first, last = round(100 * onset_s), round(100 * (onset_s + response_s))
        drive[[first, last]] += [30, 50]
        drive[first:last] += 20 / 100
    pupil = 1000 + np.convolve(drive, CONSENSUS_FILTER.at(np.arange(400) / 100))[: len(drive)]
    fit = TrialSet(time_s, pupil, np.empty(0), trials, trials, 4, 100).consensus()
    assert fit.scales == pytest.approx([30, 50, 20], rel=0.03)


def test_deconvolution_separates_overlapping_responses_and_the_filter_is_found():
    lag_s = np.arange(400) / 100
    rows = np.sort(np.random.default_rng(0).choice(10_000, 200, replace=False))
    values = np.convolve(np.bincount(rows, minlength=10_000), FILTER.at(lag_s))[:10_000]
    values[3000:3300] = np.nan
    found = common_drive.fit_filter(lag_s, common_drive.deconvolve(values, rows, 400))
    assert [found.n, found.t_max_s, found.minimum] == pytest.approx([2.3, 1.13, -140], rel=1e-3)


def test_memory_grows_no_faster_than_the_data():
    peaks = []
    for count in (40, 400):
        run = simulate_arousal(trials_of(count), {"a": 0.01}, FILTER, rate_hz=250)
        tracemalloc.start()
        fit_arousal([run], KNOWN)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 12 * peaks[0]


def test_conditions_that_alternate_are_warned_of_and_blocks_are_not(small):
    for block, warned in ((1, True), (20, False)):
        onsets = small.onsets.assign(condition=np.arange(40) // block % 2)
        warnings = fit_arousal([replace(small, onsets=onsets)], KNOWN).warnings
        assert any("towards each other" in warning for warning in warnings) == warned


@pytest.mark.parametrize("gap_s", [0, 1])
def test_conditions_that_alternate_keep_their_own_smoothed_gains(gap_s):
    gains = {"high": 0.01, "low": 0.004}
    trials = trials_of(1600, 4 + gap_s, condition=np.resize(list(gains), 1600))
    run = simulate_arousal(trials, gains, FILTER, rate_hz=125)
    fits = fit_arousal([run], replace(KNOWN, window_s=4)).fits
    assert list(fits.smoothed_gain) == pytest.approx(list(gains.values()), rel=0.1)


def test_fits_repeat_exactly(small):
    pd.testing.assert_frame_equal(fit_arousal([small]).fits, fit_arousal([small]).fits)


@pytest.mark.parametrize("on_the_clock", [False, True])
def test_locking_to_a_response_counts_time_from_it(small, on_the_clock):
    early = small.onsets[1:].assign(onset_s=small.onsets.onset_s[1:] - 0.5)
    early["response_s"] = 0.5 + early.onset_s * on_the_clock
    locked = fit_arousal([replace(small, onsets=early)], replace(KNOWN, lock="response_s"))
    direct = fit_arousal([replace(small, onsets=small.onsets[1:])], KNOWN)
    pd.testing.assert_frame_equal(locked.fits, direct.fits)


def test_the_amplitude_cut_off_drops_only_large_saccades():
    time_s = np.arange(2000) / 500
    x, y = np.random.default_rng(0).normal(0, 0.005, (2, 2000))
    x += np.interp(time_s, [1, 1.02, 3, 3.04], [0, 0.3, 0.3, 5.3])
    assert find_saccades(time_s, x, y).amplitude.tolist() == pytest.approx([0.3, 5], rel=0.1)
    assert find_saccades(time_s, x, y, max_amplitude=1.5).onset_s.tolist() == pytest.approx(
        [1], abs=0.01
    )


def test_slow_sampling_and_few_saccades_are_warned_of():
    run = simulate_arousal(trials_of(10), {"a": 0.05}, FILTER, rate_hz=60)
    warnings = " ".join(fit_arousal([run], KNOWN).warnings)
    assert "too slow" in warnings
    assert "too few saccades" in warnings


def test_the_report_compares_the_models_when_there_are_responses(small, tmp_path):
    small.onsets.assign(response_s=0.6).to_csv(tmp_path / "trials.csv", index=False)
    trace = save_trace(tmp_path / "run.csv", small.trace)
    arguments = ("analyze", "arousal", trace, "--trials", tmp_path / "trials.csv")
    said = figures(pupilbox(*arguments, "--out", tmp_path, "--filter", 2.3, 1.13, -140, "--json"))
    assert said["minimum"] == -140
    assert said["consensus"][0]["r2"] == pd.read_csv(tmp_path / "consensus.csv").r2.round(15)[0]
    assert_refused(pupilbox(*arguments, trace, "--out", tmp_path), "one --trials for each")


@pytest.mark.parametrize(
    ("trace", "onsets", "words"),
    [
        (lambda t: {"x": None, "y": None}, {}, "no gaze"),
        (lambda t: {"x": t.x * 0, "y": t.y * 0}, {}, "too few saccades"),
        (lambda t: {"pupil": t.pupil * np.nan}, {}, "no valid sample"),
        (lambda t: {"pupil": t.pupil * 0 + 5}, {}, "never changes"),
        (lambda t: {"time_s": t.time_s / 100}, {}, "too short"),
        (lambda t: {"time_s": t.time_s + 1000}, {}, "outside the recording"),
        (lambda t: {"time_s": t.time_s * 2}, {}, "depends on the rate"),
        (lambda t: {"unit": "mm"}, {}, "mixed units"),
        (lambda t: {}, {"response_s": 450}, "in seconds"),
        (lambda t: {}, {"duration_s": np.arange(40)}, "duration_s"),
    ],
)
def test_bad_input_is_named(small, trace, onsets, words):
    changed = replace(small.trace, **trace(small.trace))
    with pytest.raises(InputError, match=words):
        fit_arousal([small, replace(small, trace=changed, onsets=small.onsets.assign(**onsets))])
