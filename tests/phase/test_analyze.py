import json
import runpy

import numpy as np
import pandas as pd
import pytest

from appliance.analysis import phase
from appliance.analysis.triggers import score_events, score_recording, truth_of
from appliance.config.profile import load_profile
from appliance.core.events import PHASES, Event, Sample
from appliance.core.trace import Trace
from appliance.recording import format as layout
from appliance.recording.reader import read_recording
from appliance.recording.trace import read_trace
from appliance.recording.writer import RecordingWriter
from appliance.reports.document import Report
from appliance.reports.phase import add_trigger_accuracy
from appliance.tasks import tune as tuning
from appliance.tasks.score_triggers import would_fire
from tests.phase.traces import pupil, write_trace
from tests.support import assert_refused, profile_with, pupilbox


def sine_recording(folder, events, lead_ms=0, seconds=82):
    """Peaks at 1, 5, 9 s and so on, troughs at 3, 7, 11, and a blink at 78."""
    profile = profile_with(phase={"lead_ms": lead_ms}).model_dump(mode="json")
    with RecordingWriter(
        folder, {"command": "run", "profile": profile}, layout.SAMPLE_COLUMNS
    ) as to:
        for time_s in np.arange(seconds * 20) / 20:
            size = None if abs(time_s - 78) < 0.2 else float(5 + np.sin(np.pi * time_s / 2))
            to.samples.add(layout.sample_cells(Sample(time_s, size), 0))
        for event in sorted(events, key=lambda event: event.time_s):
            to.events.add(layout.event_cells(event, 0))
    return folder


def fired(kind, times_s, reason=""):
    return [Event(t + 0.01, kind, not reason, reason, kind, t) for t in times_s]


def analyze(*arguments):
    result = pupilbox("analyze", "phase", *arguments, "--json")
    assert result.exit_code == 0, result.output
    figures = json.loads(result.stdout)
    return {name: pd.DataFrame(figures[name]).set_index("kind") for name in ("strict", "timing")}


def test_known_triggers_get_their_known_verdicts(tmp_path):
    events = [
        *fired("peak", np.arange(5, 45, 4) - 0.3),  # 100 ms late, once the lead is added
        *fired("trough", [46.6, 50.6, 54.6, 56.6]),  # the last arrives at a peak
        *fired("trough", [61], "sham") + fired("trough", [65], "interval"),
        *fired("constriction", [69.6, 77.6]),  # the last arrives in the blink
        *fired("random", np.arange(4, 44, 4) - 0.4),
        Event(2, "armed"),
        Event(80, "disarmed"),
    ]
    out = tmp_path / "out"
    strict, timing = analyze(sine_recording(tmp_path / "r", events, 400), "--out", out).values()
    assert list(strict.correct_percent[1:]) == [100, 50, 75]
    assert strict.events["dilation"] == 0
    assert strict.chance_percent["peak"] == pytest.approx(13, abs=0.5)
    assert strict.p_chance["peak"] == pytest.approx(0.13**10, rel=0.3)
    assert strict.p_random["peak"] == pytest.approx(1 / 184756)  # 20 choose 10
    assert timing.lag_ms["peak"] == pytest.approx(100, abs=17)
    assert timing.loc["trough", ["lag_ms", "miss_ms"]].isna().all()  # four are too few
    assert timing.per_min["peak"] == pytest.approx(60 * 10 / 78, abs=0.01)
    assert (timing.shams["trough"], timing.least_interval_s["trough"]) == (1, 2)
    off = pd.read_csv(out / "trigger_off_target_strict.csv").set_index("fired")
    assert (off.peak["trough"], off.blink["constriction"], off.dilation["random"]) == (25, 50, 100)
    mean = pd.read_csv(out / "trigger_mean_trace.csv").set_index("time_s")
    assert mean.peak_percent.idxmax() == pytest.approx(-0.1, abs=0.04)
    assert "Under 10 events of dilation, constriction, trough" in (out / "report.html").read_text()


def test_the_lead_can_be_corrected_afterwards(tmp_path):
    folder = sine_recording(tmp_path / "r", fired("peak", [4.5, 8.5]))
    assert (
        phase.accuracy([score_recording(read_recording(folder))], "strict")[1]["correct_percent"]
        == 0
    )
    assert (
        analyze(folder, "--lead-ms", 500, "--out", tmp_path / "o")["strict"].correct_percent["peak"]
        == 100
    )


@pytest.mark.parametrize(("seconds", "words"), [(2, "too short"), (20, "No trigger fired")])
def test_a_recording_with_nothing_to_judge_says_so(tmp_path, seconds, words):
    report = Report("A")
    add_trigger_accuracy(report, read_recording(sine_recording(tmp_path / "r", [], 0, seconds)))
    assert words in report.write(tmp_path / "o").read_text()


def test_on_real_fixation_it_agrees_with_the_reference_scorer_and_beats_the_paper(shared):
    trace = read_trace(shared / "data/traces/human/pcdm_s1-run1.csv.gz")
    trace = Trace(trace.time_s[:37_500], trace.pupil[:37_500])
    profile = load_profile("human")
    events = would_fire(trace.samples(), profile)
    ours = pd.DataFrame(phase.summary(score_events("", truth_of("", trace), events, profile)))
    theirs = runpy.run_path(str(shared / "score/phase.py"))["score_one"](
        pd.DataFrame({"time_s": trace.time_s, "pupil": trace.pupil}), pd.DataFrame(events)
    )
    for name in ("strict", "paper", "strict_chance", "paper_chance"):
        assert list(ours[f"{name}_percent"]) == pytest.approx(list(theirs[name]))
    assert list(ours.lag_ms) == pytest.approx(list(theirs.lag_ms), nan_ok=True)
    assert (ours.strict_percent > [87, 29, 85, 53]).all()
    assert ours.per_min.min() > 2.5


def test_tune_writes_a_profile_that_gives_the_held_out_figures(tmp_path):
    trace = write_trace(tmp_path / "t.csv", *pupil(120, 10))
    (tmp_path / "mine.yaml").write_text(
        "extends: mouse\nphase: {forecast: {per_min: 1}}\ntriggers: {trough: off}\n"
    )
    arguments = ["tune", trace, "--profile", tmp_path / "mine.yaml", "--out", tmp_path / "o"]
    figures = json.loads(pupilbox(*arguments, "--per-min", 4, "--json").stdout)
    tuned = load_profile(figures["profile"])
    (chosen,) = (row for row in figures["settings"] if row["chosen"])
    assert chosen["choosing_per_min"] >= 4 > figures["settings"][0]["choosing_per_min"]
    assert (set(PHASES) - set(tuned.pulses), tuned.gate.interval_s) == ({"trough"}, 1)
    whole = read_trace(trace)
    later = score_events("", truth_of("", whole), would_fire(whole.samples(), tuned), tuned, 71.9)
    assert tuning.merit([later])[0] == pytest.approx(chosen["held_out_percent"], abs=0.1)
    assert_refused(pupilbox(*arguments), "already there")


@pytest.mark.parametrize(("chosen", "dear"), [(tuning.CURRENT, False), ("published", True)])
def test_tune_says_when_its_choice_costs_much_accuracy(tmp_path, monkeypatch, chosen, dear):
    monkeypatch.setattr(
        tuning, "choose", lambda trials, _: next(t for t in trials if t.name == chosen)
    )
    trace = write_trace(tmp_path / "t.csv", *pupil(70, 10))
    figures = json.loads(pupilbox("tune", trace, "--out", tmp_path / "o", "--json").stdout)
    assert any("costs accuracy" in warning for warning in figures["warnings"]) == dear


def test_the_held_out_part_has_no_say_in_the_choice():
    def choosing(later_seed):
        time_s, size = pupil(70, 10)
        size = np.where(time_s < 42, size, pupil(70, 10, later_seed)[1])
        trials = tuning.try_settings(
            {"a": Trace(time_s, size)}, load_profile("human"), 3, lambda items, _: items
        )
        return [[tuning.merit(part) for part in (t.choosing, t.held_out)] for t in trials]

    one, other = np.array(choosing(0)), np.array(choosing(5))
    assert (one[:, 0] == other[:, 0]).all()
    assert (one[:, 1] != other[:, 1]).any()


@pytest.mark.parametrize(
    ("words", "seconds", "cause"),
    [
        ("tune", 30, "60 s or more"),
        ("tune --per-min 9", 70, "do not fit"),
        ("analyze phase", 3, "too short"),
        ("analyze phase --lead-ms 5", 30, "phase.lead_ms"),
    ],
)
def test_what_cannot_be_judged_is_refused(tmp_path, words, seconds, cause):
    trace = write_trace(tmp_path / "t.csv", *pupil(seconds, 10))
    assert_refused(pupilbox(*words.split(), trace, "--out", tmp_path / "o"), cause)
    assert not (tmp_path / "o").exists()
