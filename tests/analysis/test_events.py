from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest

from appliance.core.events import Event
from appliance.recording.onsets import read_onsets
from pupilbox.analysis import (
    EpochSettings,
    EventSettings,
    InputError,
    Source,
    analyze_events,
    clean,
    cut_epochs,
    find_running,
    read_source,
)
from tests.analysis.made import ONSETS, figures, markers, oddball, save_recording, save_trace
from tests.support import ROOT, assert_refused, pupilbox

PERCENT = EventSettings(epochs=EpochSettings((-1, 3), scale="percent"))


def curve(result, signal, condition):
    means = result.means
    return means[(means.signal == signal) & (means.condition == condition)].set_index("time_s")


@pytest.mark.parametrize(
    ("scale", "expected"),
    [
        ("none", [4, 4.1, 4.2, 4.3, 4.4]),
        ("demean", [-0.2, -0.1, 0, 0.1, 0.2]),
        ("detrend", [0, 0, 0, 0, 0]),
        ("baseline", [-0.05, 0.05, 0.15, 0.25, 0.35]),
        ("percent", np.array([-0.05, 0.05, 0.15, 0.25, 0.35]) / 0.0405),
        ("zscore", np.array([-0.5, 0.5, 1.5, 2.5, 3.5]) * 2**0.5),
    ],
)
def test_each_scale_on_a_ramp(scale, expected):
    cleaned = clean(np.arange(20), 3.2 + np.arange(20) / 10)
    epochs = cut_epochs(cleaned, [10], EpochSettings((-2, 2), scale=scale))
    assert epochs.time_s.tolist() == [-2, -1, 0, 1, 2]
    np.testing.assert_allclose(epochs.pupil[0], expected, atol=1e-9)


def test_epochs_are_rejected_for_missing_data_even_where_it_was_bridged():
    trace = oddball(0)
    trace.pupil[(trace.time_s > 10) & (trace.time_s < 10.7)] = np.nan
    epochs = cut_epochs(clean(trace.time_s, trace.pupil), [0.5, 10, 16], EpochSettings((-1, 1)))
    assert epochs.rejected.tolist() == ["outside the recording", "too much missing", ""]
    assert np.isnan(epochs.pupil[:2]).all()


def test_an_oddball_effect_is_measured_and_found_across_subjects_of_different_rates():
    sources = [Source(oddball(n, rate_hz=50 + 70 * (n % 2)), ONSETS) for n in range(8)]
    result = analyze_events(sources, PERCENT)
    target = result.summary.set_index("condition").loc["target"]
    assert (target.subjects, target.kept) == (8, 40)
    assert [target.peak, target.peak_s] == pytest.approx([7.5, 1], rel=0.05)
    tests = result.comparison
    assert tests.reference == "standard"
    best = tests.clusters.loc[tests.clusters.p.idxmin()]
    assert best.p < 0.05
    assert best.start_s < 1 < best.end_s
    assert tests.t_tests.p_holm[0] < 0.001
    assert tests.anova.set_index("time_s").p_fdr[1.0] < 0.001
    peaks = result.subject_means.query("condition == 'target' and time_s == 1").pupil
    band = curve(result, "pupil", "target").loc[1.0]
    assert band.high - band["mean"] == pytest.approx(2.3646 * peaks.sem(), rel=1e-3)


def test_the_command_prints_only_json_and_saves_the_tests(tmp_path):
    traces = [save_trace(tmp_path / f"{n}.csv", oddball(n, rate_hz=10)) for n in range(6)]
    ONSETS.to_csv(tmp_path / "onsets.csv", index=False)
    arguments = ("--onsets", tmp_path / "onsets.csv", "--out", tmp_path, "--median", 0.3, "--json")
    said = figures(pupilbox("analyze", "events", *traces, *arguments))
    assert said["t_tests"][0]["contrast"] == "target - standard"
    assert pd.read_csv(tmp_path / "clusters.csv").p.min() == 1 / 32
    assert "cleaning.median_s,0.3" in (tmp_path / "settings.csv").read_text()
    assert "running median of 0.3 s" in (tmp_path / "report.html").read_text()
    assert_refused(pupilbox("analyze", "events", *traces, traces[0], *arguments), "given twice")


def test_one_condition_is_tested_against_its_baseline():
    targets = ONSETS[ONSETS.condition == "target"]
    tests = analyze_events([Source(oddball(n), targets) for n in range(7)], PERCENT).comparison
    assert tests.clusters.p.min() < 0.05
    assert tests.clusters.start_s.min() >= 0


def test_runs_of_one_subject_count_as_one_subject():
    result = analyze_events([Source(oddball(n), ONSETS, subject="m1") for n in range(3)])
    assert result.summary.subjects.tolist() == [1, 1]
    assert result.comparison.t_tests.empty
    assert curve(result, "pupil", "target").n.unique().tolist() == [15]


def test_a_subject_who_lacks_a_condition_is_left_out_of_its_test():
    sources = [Source(oddball(n), ONSETS) for n in range(3)]
    result = analyze_events([*sources, Source(oddball(9), ONSETS[ONSETS.condition == "standard"])])
    assert result.comparison.t_tests.subjects.tolist() == [3]
    assert any("Only 3 subjects" in warning for warning in result.warnings)


def test_blinks_and_saccades_are_counted_where_they_happen():
    trace = oddball(0, rate_hz=250)
    x, y = np.random.default_rng(0).normal(0, 0.005, (2, len(trace.time_s)))
    for onset_s in ONSETS.onset_s:
        blink = (trace.time_s > onset_s + 1.1) & (trace.time_s < onset_s + 1.3)
        trace.pupil[blink] = np.nan
        y[blink] += 3  # the lid drags the gaze, which is no saccade
        x += np.clip((trace.time_s - onset_s + 0.9) / 0.02, 0, 1)
    result = analyze_events([Source(replace(trace, x=x, y=y), ONSETS)])
    for signal, at_s in (("blinks_per_s", 1.125), ("saccades_per_s", -0.875)):
        rate = curve(result, signal, "standard")["mean"]
        assert rate[rate > 0].to_dict() == {at_s: 4}


def test_running_bouts_survive_a_pause_a_twitch_and_a_glitch():
    time_s = np.arange(6000) / 50
    speed = np.zeros(6000)
    speed[500:1000], speed[700:720], speed[2000:2010], speed[3000:3200] = 20, 0, 20, -10
    speed[5000] = 9999
    assert find_running(time_s, speed).to_numpy() == pytest.approx(np.array([[10, 20], [60, 64]]))


def test_a_real_mouse_has_a_wider_pupil_while_it_runs(shared, tmp_path):
    trace = shared / "data/traces/mouse/capulet_m1.csv.gz"
    (ran,) = figures(pupilbox("analyze", "events", trace, "--out", tmp_path, "--json"))["running"]
    assert ran["pupil_running"] > ran["pupil_still"]
    assert len(pd.read_csv(tmp_path / "running_bouts.csv")) == ran["bouts"]


def test_a_recording_gives_the_triggers_that_fired_and_keeps_shams_apart(tmp_path):
    log = [
        Event(10, "peak", True),
        Event(11, "peak", reason="interval"),
        Event(20, "peak", reason="sham"),
        Event(30, "random", True),
        *markers(),
    ]
    folder = save_recording(tmp_path, oddball(0), log, subject={"id": "m1"})
    source = read_source(folder)
    assert source.subject == "m1"
    assert source.onsets.condition.tolist() == ["peak", "peak (sham)", "random"]
    assert len(read_source(folder, around=["marker"]).onsets) == 20
    assert len(read_source(folder, around=["target"]).onsets) == 5
    assert read_source(folder, around=["*a*r*"]).onsets.condition.tolist() == ["*a*r*"] * 20
    ONSETS.to_csv(tmp_path / "onsets.csv", index=False)
    assert len(read_source(folder, tmp_path / "onsets.csv", ["target"]).onsets) == 5
    with pytest.raises(InputError, match=r"20 marker .with the texts standard, target"):
        read_source(folder, around=["light"])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("onset_s,condition\n1.5,01\n4,NA\n", "utf-8-sig"),
        ("Trials of day 2\r\n\r\nOnset (s);Condition\r\n1,5;01\r\n4;NA\r\n;\r\n", "utf-16"),
        ("onset\tduration\ttrial_type\n1.5\tn/a\t01\n4\tn/a\tNA\n", "utf-8"),
    ],
)
def test_a_table_of_onsets_reads_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "onsets.csv").write_bytes(text.encode(encoding))
    table = read_onsets(tmp_path / "onsets.csv")
    assert table.onset_s.tolist() == [1.5, 4]
    assert table.condition.tolist() == ["01", "NA"]


@pytest.mark.parametrize(
    ("table", "more", "words"),
    [
        ("onset_s\n4000\n8000\n", (), "outside the recording"),
        ("onset_ms\n4000\n", (), "in seconds"),
        ("onset_s\n", (), "no rows"),
        ("onset_s,condition\n,a\n", (), "line 2"),
        ("onset_s\n5\nsoon\n", (), "line 3"),
        ("onset_s,condition\n" + "".join(f"{n},t{n}\n" for n in range(30)), (), "limit of 20"),
        ("onset_s\n50\n", ("--window", -100, 100), "too short"),
        ("onset_s\n50\n", ("--window", 2, 1), "must end after"),
        ("onset_s\n50\n", ("--window", 0, 2, "--scale", "percent"), "baseline"),
        ("onset_s\n50\n", ("--scale", "percent", "--highpass", 0.1), "high-pass"),
        ("onset_s\n50\n", ("--reference", "odd"), "There are: all"),
        ("onset_s\n50\n", ("--lowpass", 40), "Lower the filter"),
        ("onset_s\n50\n", ("--subject", "a", "--subject", "b"), "one --subject for each"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, table, more, words):
    (tmp_path / "onsets.csv").write_text(table)
    trace = save_trace(tmp_path / "trace.csv", oddball(0, rate_hz=10))
    arguments = (trace, "--onsets", tmp_path / "onsets.csv", "--out", tmp_path / "out", *more)
    assert_refused(pupilbox("analyze", "events", *arguments), words)
    assert not (tmp_path / "out").exists()


def test_the_worked_example_in_the_docs_draws_its_figure(tmp_path, monkeypatch):
    code = (ROOT / "docs/guides/analysis.md").read_text().split("```python")[1].split("```")[0]
    save_recording(tmp_path / "first", oddball(0), [Event(t, "peak", True) for t in (11, 35, 59)])
    monkeypatch.chdir(tmp_path)
    matplotlib.use("svg")
    exec(code, {})
    assert "peak" in (tmp_path / "figure.svg").read_text()


def test_mixed_units_need_a_scale_without_one_and_areas_never_mix_with_diameters():
    mm, px = Source(oddball(0), ONSETS, "a"), Source(oddball(1, unit="px"), ONSETS, "b")
    with pytest.raises(
        InputError, match=r"mixed units: a has diameter in mm; b has diameter in px"
    ):
        analyze_events([mm, px])
    assert analyze_events([mm, px], PERCENT).summary.subjects.tolist() == [2, 2]
    with pytest.raises(InputError, match="mixed units"):
        analyze_events([mm, Source(oddball(1, measure="area"), ONSETS)], PERCENT)
