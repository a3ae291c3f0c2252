"""`analyze plr` and `analyze pipr`: real records, and made ones whose truth is known."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.analysis.reflex_trials import ReflexSettings, cut_trials
from appliance.core.events import Event, Sample
from appliance.recording import format as layout
from appliance.recording.writer import RecordingWriter
from appliance.reports.document import Report
from appliance.reports.reflex import add_reflex_sections
from pupilbox.reflex import pipr, plr
from pupilbox.traces import Trace, read_trace
from tests.support import assert_refused, pupilbox


def response(time_s, onset_s=2.0, latency_s=0.25, recovery_s=1.5):
    """A 6 mm pupil falls towards 3 mm for a second (time constant 0.4 s), then recovers."""
    since_s = np.maximum(time_s - onset_s - latency_s, 0)
    fall = 3 * (1 - np.exp(-np.minimum(since_s, 1) / 0.4))
    return 6 - fall * np.exp(-np.maximum(since_s - 1, 0) / recovery_s)


def made(rate_hz=60, seconds=10, noise=0.005, **shape):
    time_s = np.arange(seconds * rate_hz) / rate_hz
    noise = np.random.default_rng(0).normal(0, noise, len(time_s))
    return Trace(time_s, response(time_s, **shape) + noise)


def test_agreement_with_the_plr3000_on_its_61_records(shared, tmp_path):
    folder = shared / "data/traces"
    result = pupilbox("analyze", "plr", folder / "native/neuroptics_plr3000.xls", "--out", tmp_path)
    assert result.exit_code == 0, result.output
    device = pd.read_csv(folder / "plr/plr3000_device_parameters.csv")
    both = pd.read_csv(tmp_path / "plr.csv").merge(device, left_on="record", right_on="Record ID")
    assert len(both) == 61
    for ours, theirs, most, count in (
        ("baseline", "Diameter Init", 0.05, 61),
        ("peak_constriction", "Diameter End", 0.05, 61),
        ("latency_s", "Latency", 0.02, 61),
        ("max_constriction_velocity", "Max Constriction Velocity", 0.4, 61),
        ("t75_s", "T75", 0.12, 55),
        ("mean_constriction_velocity", "Constriction Velocity", 1.1, 61),  # defined otherwise
        ("mean_redilation_velocity", "Dilation Velocity", 0.2, 57),
    ):
        off = (both[ours] - both[f"PLR {theirs}"]).abs()
        print(f"{ours}: {off.median():.3f} in {off.count()} records")
        assert (off.count(), off.median() <= most) == (count, True), ours
    assert (tmp_path / "report.html").read_text().count("<img") == 2


def test_the_first_third_and_fifth_real_stimuli_are_sustained(shared, tmp_path):
    folder = shared / "data/traces/plr"
    onsets = [f"--onset={s}" for s in pd.read_csv(folder / "piprkit_stimuli.csv").start_time]
    flags = ["--duration=1.167", "--conditions=blue,red", "--json", "--out", tmp_path]
    result = pupilbox("analyze", "pipr", folder / "piprkit_trace.csv.gz", *onsets, *flags)
    table = pd.read_csv(tmp_path / "pipr.csv")
    print(table.pipr_6s_percent.round(1).tolist())
    for name in ("pipr_6s_percent", "early_area_percent_s", "late_area_percent_s"):
        assert table[name][::2].min() > 3 * table[name][1::2].max()
    difference = json.loads(result.stdout)["summary"][-1]
    assert difference["condition"] == "blue less red"
    sustained, brief = (table.pipr_6s_percent[start::2].mean() for start in (0, 1))
    assert difference["pipr_6s_percent"] == pytest.approx(sustained - brief)


@given(st.sampled_from([30, 60, 120, 500]), st.floats(0.18, 0.45), st.floats(2, 2.5))
def test_a_known_reflex_is_recovered(rate_hz, latency_s, onset_s):
    row = plr(made(rate_hz, onset_s=onset_s, latency_s=latency_s), [onset_s]).iloc[0]
    assert row.problem == ""
    assert row.latency_s == pytest.approx(latency_s, abs=0.015)
    assert row.baseline == pytest.approx(6, abs=0.01)
    assert row.peak_constriction == pytest.approx(3.246, abs=0.06)
    assert row.constriction_percent == pytest.approx(45.9, abs=1)
    assert row.mean_constriction_velocity == pytest.approx(-2.754, abs=0.25)
    assert -7.5 < row.max_constriction_velocity < -5.5
    assert row.mean_redilation_velocity == pytest.approx(1.377 / (1.5 * math.log(2)), abs=0.15)
    assert row.t75_s == pytest.approx(1.5 * math.log(4), abs=0.15)


def test_a_known_sustained_response_is_recovered():
    row = pipr(made(seconds=45, onset_s=6, latency_s=0, recovery_s=10), [6], duration_s=1).iloc[0]
    assert row.pipr_6s_percent == pytest.approx(45.9 * math.exp(-0.6), rel=0.01)
    assert row.early_area_percent_s == pytest.approx(459 * (1 - math.exp(-1)), rel=0.01)
    assert row.late_area_percent_s == pytest.approx(459 * (math.exp(-1) - math.exp(-3)), rel=0.01)
    short = pipr(made(seconds=20, onset_s=6), [6]).iloc[0]
    assert math.isnan(short.late_area_percent_s)
    assert "too short for 10 to 30 s" in short.problem


@pytest.mark.parametrize(
    ("lost_s", "empty", "problem"),
    [
        ((2.2, 2.45), "latency_s", "lost as it constricted"),
        ((3.0, 3.6), "peak_constriction", "lost at its smallest"),
        ((2.6, 5.0), "peak_constriction", "lost at its smallest"),
        ((4.5, 7.0), "t75_s", "recovery not seen"),
        ((0.0, 2.0), "baseline", "no pupil in the baseline"),
        ((2.0, 10), "latency_s", "no pupil after the onset"),
    ],
)
def test_what_was_not_seen_is_left_empty(lost_s, empty, problem):
    trace = made()
    trace.pupil[(trace.time_s >= lost_s[0]) & (trace.time_s < lost_s[1])] = np.nan
    row = plr(trace, [2]).iloc[0]
    assert math.isnan(row[empty])
    assert problem in row.problem


def test_no_recovery_and_no_response():
    slow = plr(made(recovery_s=60), [2]).iloc[0]
    assert math.isnan(slow.t75_s)
    assert slow.mean_redilation_velocity == pytest.approx(0.044, abs=0.005)
    flat = plr(made(onset_s=99), [2]).iloc[0]
    assert (math.isnan(flat.latency_s), flat.problem) == (True, "no clear constriction")


def test_blinks_dropouts_and_doubtful_samples_change_nothing():
    clean = made()
    pupil, confidence = clean.pupil.copy(), np.ones(600)
    pupil[::7] = np.nan
    pupil[250:256] = [3, 1.5, 0.5, 0.5, 1.5, 3]
    pupil[80:100], confidence[80:100] = 5.8, 0.8
    row = plr(Trace(clean.time_s, pupil, confidence=confidence), [2]).iloc[0]
    truth = plr(clean, [2]).iloc[0]
    for name in ("baseline", "peak_constriction", "latency_s", "t75_s"):
        assert row[name] == pytest.approx(truth[name], abs=0.015)
    assert row.lost_percent > 15


def test_an_area_is_turned_into_a_diameter():
    trace = made()
    area = Trace(trace.time_s, np.pi * trace.pupil**2 / 4, measure="area")
    assert plr(area, [2]).peak_constriction[0] == pytest.approx(
        plr(trace, [2]).peak_constriction[0]
    )


@pytest.fixture
def recording(tmp_path):
    """Blue, an unseen light, red, and a condition that a page or a spreadsheet could run."""
    lights = {6: "blue", 40: "red", 60: "red", 96: "=<b>$\\x$"}
    time_s = np.arange(110 * 30) / 30
    size = 6 + sum(
        response(time_s, at, 0.25, 8 if name == "blue" else 1.5) - 6 for at, name in lights.items()
    )
    about = {"pupil_unit": "mm", "pupil_measure": "diameter"}
    with RecordingWriter(tmp_path / "r", about, layout.SAMPLE_COLUMNS) as writer:
        for sample in map(Sample, time_s.tolist(), size.tolist(), range(len(size))):
            writer.samples.add(layout.sample_cells(sample, 0))
        for trial, (at, name) in enumerate(lights.items(), 1):
            detail = json.dumps(
                {"trial": trial, "condition": name, "duration_s": 1, "protocol": "p"}
            )
            event = Event(at, "light", reason="onset not seen" * (trial == 2), detail=detail)
            writer.events.add(layout.event_cells(event, 0))
    return tmp_path / "r"


def test_a_recording_brings_its_lights_and_an_unseen_one_is_marked(recording, tmp_path):
    result = pupilbox("analyze", "plr", recording, "--out", tmp_path / "o", "--json")
    first, unseen, *_ = json.loads(result.stdout)["trials"]
    assert (first["condition"], first["unit"]) == ("blue", "mm")
    assert first["latency_s"] == pytest.approx(0.25, abs=0.015)
    assert (unseen["problem"], unseen["onset_s"], unseen["baseline"]) == (
        "onset not seen",
        None,
        None,
    )
    page = (tmp_path / "o/report.html").read_text()
    assert "Marked (onset not seen): trial 2." in page
    assert "<b>" not in page
    assert "'=<b>" in (tmp_path / "o/plr.csv").read_text()


def test_the_sections_of_a_recordings_report(recording, tmp_path):
    report = Report("all")
    assert add_reflex_sections(report, made()) == []
    assert add_reflex_sections(report, read_trace(recording)) == ["plr", "pipr"]
    report.write(tmp_path / "o")
    summary = pd.read_csv(tmp_path / "o/pipr_summary.csv", index_col="condition")
    assert summary.trials.tolist() == [1, 1, 2]
    truth = 45.9 * (math.exp(-5.75 / 8) - math.exp(-5.75 / 1.5))
    assert summary.pipr_6s_percent["blue less red"] == pytest.approx(truth, abs=0.5)


def test_flickers_backgrounds_and_cut_lights_do_not_pass_for_plain_pulses(tmp_path):
    lights = {
        6: {"condition": "not-flicker"},
        40: {"before_s": 30, "after_s": 4},
        60: {"shape": "flicker"},
        70: {"before_s": 1},
        80: {},
    }
    time_s = np.arange(90 * 30) / 30
    size = 6 + sum(response(time_s, at) - 6 for at in lights)
    with RecordingWriter(tmp_path / "r", {}, layout.SAMPLE_COLUMNS) as writer:
        for sample in map(Sample, time_s.tolist(), size.tolist(), range(len(size))):
            writer.samples.add(layout.sample_cells(sample, 0))
        for at, facts in lights.items():
            detail = json.dumps({"duration_s": 1, **facts})
            writer.events.add(layout.event_cells(Event(at, "light", detail=detail), 0))
        writer.events.add(layout.event_cells(Event(80.5, "light_cut"), 0))
    trace = read_trace(tmp_path / "r")
    table = plr(trace)
    assert table.latency_s.notna().tolist() == [True, True, False, True, False]
    for row, words in ((2, "a flicker"), (3, "background came on too late"), (4, "cut short")):
        assert words in table.problem[row]
    first, second, *_ = cut_trials(trace, "", trace.lights, ReflexSettings())
    assert (first.time_s[-1], second.time_s[-1]) == pytest.approx((4, 5), abs=0.05)


def test_onsets_from_a_trackers_messages(tmp_path):
    trace = made(250)
    rows = [
        f"{5000 + 4 * n}\t1.0\t1.0\t{100 * size:.1f}\t..." for n, size in enumerate(trace.pupil)
    ]
    (tmp_path / "a.asc").write_text("\n".join(["MSG\t7000 Light ON", *rows]))
    flags = ["--onset-message", "light on", "--json", "--out", tmp_path]
    (row,) = json.loads(pupilbox("analyze", "plr", tmp_path / "a.asc", *flags).stdout)["trials"]
    assert (row["onset_s"], row["latency_s"]) == (2, pytest.approx(0.25, abs=0.015))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "--onset SECONDS"),
        ("--onset 2000", "runs from 0 to 9"),
        ("--onset nan", "no onset at nan"),
        ("--onset 2 --onset 2", "twice"),
        ("--onset 2 --conditions blue,red", "do not go evenly"),
        ("--onset 2 --duration 1000", "in seconds"),
        ("--onset 2 --baseline nan", "baseline_s is nan"),
        ("--onset-message on", "no message"),
        ("--onset 2 --out .", "would overwrite"),
    ],
)
def test_wrong_arguments_name_the_cause(tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plr.csv").write_text("time_s,pupil\n" + "".join(f"{n},5\n" for n in range(10)))
    assert_refused(pupilbox("analyze", "plr", "plr.csv", "--out", "o", *flags.split()), words)
    assert [path.name for path in tmp_path.iterdir()] == ["plr.csv"]
