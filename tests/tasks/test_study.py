"""The study table, and each command that takes one."""

import gc
import weakref

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from appliance.analysis.statistics import holm
from appliance.core.events import Event
from appliance.core.trace import Trace
from appliance.tasks import analyze_events
from pupilbox import analysis
from tests.analysis.made import figures, save_experiment, save_recording, save_study, save_trace
from tests.cli.test_reflex import response
from tests.support import assert_refused, pupilbox

PERCENT = analysis.EpochSettings((-1, 3), scale="percent")
LABELS = ["subject", "session", "group"]


@pytest.fixture(scope="module")
def mice(tmp_path_factory):
    """Six mice in two groups. m0 has two days, and only the opsin group answers the train."""
    root, rows = tmp_path_factory.mktemp("mice"), []
    for seed, (mouse, day) in enumerate([(0, 1), (0, 2), *((n, 1) for n in range(1, 6))]):
        save_experiment(root / f"m{mouse}-{day}", seed, mouse % 2 * (0.3 + mouse / 100))
        rows.append((f"m{mouse}-{day}", f"m{mouse}", f"day {day}", ("control", "opsin")[mouse % 2]))
    return save_study(root / "study.csv", rows)


def events(table, around=(), **settings):
    chosen = analysis.EventSettings(epochs=PERCENT, **settings)
    return analysis.study_events(analysis.read_study(table), chosen, around)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("path,subject,group\ndata/a,01,ko\ndata/b,01,\n", "utf-8-sig"),
        (
            "Mice\r\n\r\nPath;Subject;Group;Notes\r\ndata\\a; 01;ko;x\r\ndata\\b;01;;\r\n;;;\r\n",
            "utf-16",
        ),
        ("path,subject,group\ndata/a,01,ko\ndata/b,01,ko", "xlsx"),
    ],
)
def test_the_table_reads_as_excel_saves_it(tmp_path, text, encoding):
    for name in "ab":
        (tmp_path / "data" / name).mkdir(parents=True)
    if encoding == "xlsx":
        book = openpyxl.Workbook()
        for line in text.splitlines():
            book.active.append(line.split(","))
        book.save(table := tmp_path / "study.xlsx")
    else:
        (table := tmp_path / "study.csv").write_bytes(text.encode(encoding))
    entries = analysis.read_study(table).entries
    assert [one.path for one in entries] == [tmp_path / "data/a", tmp_path / "data/b"]
    assert [(one.labels.subject, one.labels.group) for one in entries] == [("01", "ko")] * 2


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,m1,\nc,m2,", ("line 3", "there is no c")),
        ("a,m1,\nb,m2,\n./a/,m3,", ("line 4", "repeats line 2")),
        ("a,m1,ko\nb,m1,wt", ("line 3", "m1 is in the group wt", "line 2")),
        ("a,m1,ko\nb,M1,ko", ("line 3", "only in case")),
        ("a,,ko", ("line 2", "subject is empty")),
        ("", ("no rows",)),
    ],
)
@pytest.mark.parametrize("command", ["analyze events", "report", "export --format bids"])
def test_a_wrong_table_is_refused_by_its_line(tmp_path, command, rows, words):
    for name in "ab":
        (tmp_path / name).mkdir()
    (tmp_path / "study.csv").write_text(f"path,subject,group\n{rows}\n")
    arguments = ("--study", tmp_path / "study.csv", "--out", tmp_path / "out")
    assert_refused(pupilbox(*command.split(), *arguments), *words)
    assert not (tmp_path / "out").exists()


def test_a_name_is_one_subject_however_its_accent_and_space_were_typed(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
    table = save_study(tmp_path / "study.csv", [("a", "s\u00e9 1"), ("b", "se\u0301\u00a01")])
    assert {one.labels.subject for one in analysis.read_study(table).entries} == {"s\u00e9 1"}


def test_a_subject_finds_its_onsets_when_both_tables_have_the_same_odd_spelling(tmp_path):
    (tmp_path / "a.csv").touch()
    (study := tmp_path / "study.csv").write_text("path,subject\na.csv,mouse  µ1\n", "utf-8")
    (onsets := tmp_path / "onsets.csv").write_text(
        "onset_s,subject\n1,mouse  µ1\n2,mouse 2\n3,mouse  µ1\n", "utf-8"
    )
    assert list(analysis.read_study(study).entries[0].read_rows(onsets).onset_s) == [1, 3]


def test_a_command_takes_inputs_or_a_study(mice, tmp_path):
    assert_refused(pupilbox("analyze", "plr", "--out", tmp_path), "Give an input, or --study")
    assert_refused(pupilbox("report", tmp_path, "--study", mice), "not both")
    named = [word for n in range(7) for word in ("--subject", n)]
    arguments = ("--study", mice, "--out", tmp_path, *named)
    assert_refused(pupilbox("analyze", "events", *arguments), "its own subject column")


def test_a_kind_is_tested_against_its_sham_and_its_control_with_a_value_for_each_mouse(mice):
    result = events(mice, test_window_s=(0.5, 1.5))
    tests = result.comparison.t_tests.set_index("contrast")
    each = result.subject_summary.pivot(
        index="subject", columns="condition", values="mean_in_window"
    )
    for family in ("sham", "control"):
        test = tests.loc[f"trough - trough ({family})"]
        expected = stats.ttest_rel(each["trough"], each[f"trough ({family})"])
        assert (test.subjects, test.family) == (6, family)
        assert test.p == pytest.approx(expected.pvalue)
    assert each["trough"]["m1"] == pytest.approx(100 * 0.31 * 0.76 / 4, abs=0.5)
    assert result.comparison.anova.time_s.agg(["min", "max"]).tolist() == [0.5, 1.5]
    assert result.subject_summary.session[0] == "day 1 + day 2"
    for table in (result.epochs, result.inputs, result.subject_means, result.subject_summary):
        assert {*LABELS} <= {*table}


def test_groups_are_compared_by_welchs_test_and_shams_are_dashed_in_their_colour(mice, tmp_path):
    flags = ("--by", "group", "--contrast", "trough", "trough (sham)", "--window", -1, 3)
    said = figures(
        pupilbox("analyze", "events", "--study", mice, *flags, "--out", tmp_path, "--json")
    )
    tests = pd.DataFrame(said["t_tests"]).set_index("contrast")
    each = pd.read_csv(tmp_path / "subject_summary.csv").query("condition == 'trough'")
    opsin, control = (each.mean_after_onset[each.group == name] for name in ("opsin", "control"))
    welch = stats.ttest_ind(opsin, control, equal_var=False)
    assert tests.p["trough: opsin - control"] == pytest.approx(welch.pvalue)
    assert tests.p_holm["(trough - trough (sham)): opsin - control"] < 0.05
    assert "reference" not in {*tests.family}
    assert any("4 in each of two groups" in warning for warning in said["warnings"])
    lines = [
        one for one in (tmp_path / "pupil.svg").read_text().split("<") if "stroke: #00805e" in one
    ]
    assert {"stroke-dasharray" in one for one in lines} == {True, False}


def test_events_split_by_block_and_by_a_markers_field(mice):
    blocks = events(mice, by="block", contrasts=[("stim", "rest")])
    assert blocks.summary[["condition", "block"]].to_numpy().tolist() == [
        ["trough", "rest"],
        ["trough", "stim"],
        ["trough (sham)", "stim"],
    ]
    test = blocks.comparison.t_tests.set_index("contrast").loc["trough: stim - rest"]
    assert (test.test, test.subjects) == ("paired", 6)
    markers = events(mice, ["marker"], by="Side")
    assert markers.summary[["condition", "side", "onsets"]].to_numpy().tolist() == [
        ["tone", "left", 70],
        ["tone", "right", 70],
    ]
    # A trigger takes the fields of its trial's marker.
    epochs = events(mice).epochs
    assert (epochs.side == np.where(epochs.trial.astype(int) % 2, "left", "right")).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"by": "colour"}, "no colour to split them by. They have: session, group, block"),
        ({"by": "trial"}, "19 values, over the limit"),
        ({"contrasts": [("opsin", "control")]}, "add --by"),
        ({"contrasts": [("trough", "trough")]}, "twice"),
        ({"test_window_s": (2, 5)}, "must be a part of the window"),
    ],
)
def test_a_question_that_the_study_cannot_answer_is_refused(mice, settings, words):
    with pytest.raises(analysis.InputError, match=words):
        events(mice, **settings)


def test_bad_recordings_lacking_subjects_and_shared_seeds_are_named(mice, tmp_path):
    trace = analysis.read_trace(mice.parent / "m0-1")
    save_recording(tmp_path / "no-shams", trace, [Event(20, "trough", True)])
    save_recording(tmp_path / "too-late", trace, [Event(124, "trough", True)])
    (tmp_path / "junk.csv").write_text("not a trace")
    save_experiment(tmp_path / "again", seed=0)
    paths = [mice.parent / "m0-1", "again", "no-shams", "too-late", "junk.csv"]
    table = save_study(tmp_path / "study.csv", [(path, f"s{n}") for n, path in enumerate(paths)])
    result = events(table)
    assert result.left_out[["line", "source"]].to_numpy().tolist() == [
        [5, "too-late"],
        [6, "junk.csv"],
    ]
    assert result.inputs.subject.tolist() == ["s0", "s1", "s2"]
    assert result.comparison.t_tests.subjects.unique().tolist() == [2]
    said = " ".join(result.warnings)
    assert "lack of data on one side: s2 (line 4)" in said
    assert "2 inputs share sham.seed 0" in said
    assert "share sham.seed 0" in analysis.study_phase(analysis.read_study(table)).warnings[0]
    alone = events(save_study(tmp_path / "one.csv", [("again", "s1")]))
    assert "only s1 (line 2) has both" in " ".join(alone.warnings)
    with pytest.raises(analysis.InputError, match="No input can be used"):
        events(save_study(tmp_path / "none.csv", [("junk.csv", "s1")]))


def test_a_study_holds_no_more_than_two_traces_at_a_time(mice, monkeypatch):
    traces, most = [], []
    for name in ("read_trace", "pickle.load"):
        owner = analyze_events.pickle if "." in name else analyze_events
        real = getattr(owner, attribute := name.rpartition(".")[2])

        def watched(*arguments, real=real):
            found = real(*arguments)
            traces.append(weakref.ref(getattr(found, "trace", found).pupil))
            gc.collect(0)
            most.append(sum(one() is not None for one in traces))
            return found

        monkeypatch.setattr(owner, attribute, watched)
    events(mice)
    assert (len(most), max(most)) == (21, 2)


def test_accuracy_is_tested_across_subjects_against_their_random_events(tmp_path):
    time_s, rows = np.arange(820) / 10, []
    trace, turns_s = Trace(time_s, 5 + np.sin(np.pi * time_s / 2)), np.arange(5.0, 77, 4)
    for n, subject in enumerate("aabcd"):  # a's first day hits every peak, and the rest fewer
        peaks_s, troughs_s = (
            turns_s + at_s + (np.arange(18) < n * k) for at_s, k in ((0, 2), (2, 3))
        )
        fired = {"peak": peaks_s, "trough": troughs_s, "random": np.arange(4.1, 77, 3.1 + n / 10)}
        log = [Event(at_s, kind, True) for kind in fired for at_s in fired[kind]]
        rows.append((save_recording(tmp_path / str(n), trace, log), subject, str(n), "all"))
    arguments = ("--study", save_study(tmp_path / "study.csv", rows), "--out", tmp_path / "out")
    said = figures(pupilbox("analyze", "phase", *arguments, "--json"))
    each = pd.read_csv(tmp_path / "out/trigger_subjects.csv")
    peaks = each[each.kind == "peak"]
    assert peaks.strict_percent.tolist() == pytest.approx([3400 / 36, 77.8, 66.7, 55.6], abs=0.1)
    assert peaks.session.tolist() == ["0 + 1", "2", "3", "4"]
    tests = pd.DataFrame(said["tests"]).query("family == 'strict, random'")
    p = [
        stats.ttest_rel(own.strict_percent, own.strict_random_percent).pvalue
        for _, own in each.groupby("kind")
    ]
    assert tests.p_holm.tolist() == pytest.approx(holm(np.array(p)), rel=0.02)
    assert said["strict"][0]["p_random"] == pytest.approx(p[0] / 2, rel=0.02)
    for name in ("events", "recordings"):
        assert {*LABELS} <= {*pd.read_csv(tmp_path / f"out/trigger_{name}.csv")}


def test_the_rate_counts_only_the_blocks_that_fire(mice):
    timing = analysis.study_phase(analysis.read_study(mice)).timing
    assert timing.per_min[0] == pytest.approx(60 * 5 / (124.9 - 63))


def test_the_report_puts_doubtful_recordings_first_and_goes_on_to_the_groups(mice, tmp_path):
    cut = save_experiment(tmp_path / "cut", 9) / "samples.csv"
    cut.write_text(cut.read_text()[:40_000])
    (tmp_path / "junk.csv").write_text("not a trace")
    rows = [(mice.parent / f"m{n}-1", f"m{n}", "", "ab"[n % 2]) for n in range(3)]
    rows += [("cut", "<b>m8", "", "b"), ("junk.csv", "m9", "", "b")]
    said = figures(
        pupilbox("report", "--study", save_study(tmp_path / "study.csv", rows), "--json")
    )
    table = pd.read_csv(tmp_path / "report/recordings.csv")
    assert table.verdict.tolist() == ["unusable", "doubtful", "good", "good", "good"]
    assert "1250 were recorded" in table.concerns[1]
    assert table.loc[2, ["fired", "shams", "controls", "requests"]].tolist() == [5, 4, 10, 20]
    assert said["sections"] == ["Trigger accuracy", "Pupil around triggers", "Pupil around markers"]
    assert "trough: b - a" in {*pd.read_csv(tmp_path / "report/response_t_tests.csv").contrast}
    page = (tmp_path / "report/report.html").read_text()
    assert (page.count('alt="The pupil"'), "<b>" in page) == (4, False)


def test_light_responses_are_compared_between_groups_and_marked_trials_are_drawn(tmp_path):
    time_s, rows = np.arange(14 * 5 * 20) / 20, []
    lights = pd.DataFrame({"onset_s": 2 + 5 * np.arange(14), "duration_s": 1, "condition": "white"})
    lights.to_csv(tmp_path / "lights.csv", index=False)
    for n, latency_s in enumerate([0.20, 0.30, 0.22, 0.33]):
        size = 6 + sum(response(time_s, at_s, latency_s, 0.5) - 6 for at_s in lights.onset_s)
        size[(time_s > 65.5) & (time_s < 67) & (n == 3)] = np.nan
        save_trace(tmp_path / f"{n}.csv", Trace(time_s, size * (1 + n / 10)))
        rows.append((f"{n}.csv", f"p{n}", ("control", "patient")[n % 2], "lights.csv"))
    table = save_study(tmp_path / "study.csv", rows, ("path", "subject", "group", "onsets"))
    said = figures(pupilbox("analyze", "plr", "--study", table, "--out", tmp_path / "o", "--json"))
    test = pd.DataFrame(said["tests"]).set_index("figure").loc["latency_s"]
    assert (test.contrast, test.subjects, test.test) == ("white: patient - control", 4, "Welch")
    assert test.difference == pytest.approx(0.105, abs=0.02)
    curves = pd.read_csv(tmp_path / "o/plr_curves.csv")
    assert curves.groupby(["subject", "trial"]).ngroups == 56
    assert curves.query("subject == 'p0'").change_percent.min() == pytest.approx(-45.9, abs=1.5)
    assert pd.read_csv(tmp_path / "o/plr_means.csv").n.unique().tolist() == [2]
    assert "no pupil in the baseline" in (tmp_path / "o/plr_parameters.svg").read_text()


def test_one_table_of_real_onsets_gives_each_subject_their_own_rows(shared, tmp_path):
    folder = shared / "data/traces/plr"
    onsets = pd.read_csv(folder / "labsn_steps_events.csv")
    names = {"s05": "s05", "s06": "s06", "s07": "s7"}
    rows = [
        (folder / f"labsn_steps_{n}.csv.gz", names[n], folder / "labsn_steps_events.csv")
        for n in names
    ]
    table = save_study(tmp_path / "study.csv", rows, ("path", "subject", "onsets"))
    result = analysis.study_reflex(analysis.read_study(table))
    assert result.table.onset_s.tolist() == onsets.onset_s[onsets.subject != "s07"].tolist()
    assert "no row for the subject s7" in result.left_out.problem[0]


def test_a_plr3000s_patients_are_kept_apart_and_can_be_in_different_groups(shared, tmp_path):
    path = shared / "data/traces/native/neuroptics_plr3000.xls"
    device = pd.read_csv(path, sep="\t", usecols=[0, 2], index_col=False, dtype=str)
    counts = device["Patient ID"].value_counts()
    result = analysis.study_reflex(analysis.Study.of([path]))
    assert result.table.subject.value_counts().to_dict() == counts.to_dict()
    assert result.summary.subject.tolist() == ["001", "000"]
    rows = [(path, "0", "", "young"), (path, "1", "", "old"), (path, "7", "", "old")]
    result = analysis.study_reflex(analysis.read_study(save_study(tmp_path / "study.csv", rows)))
    assert result.table.group.value_counts().to_dict() == {
        "young": counts["000"],
        "old": counts["001"],
    }
    assert "holds the patients 001, 000" in result.left_out.problem[0]
    assert "old has only 1 (line 3)" in result.warnings[0]


def test_arousal_is_fitted_for_each_observer_and_tested_across_them(tmp_path):
    trials = pd.DataFrame(
        {"onset_s": 4.0 * np.arange(40), "condition": np.repeat(["easy", "hard"], 20)}
    )
    trials.assign(response_s=0.4 + np.arange(40) % 2 / 5).to_csv(tmp_path / "t.csv", index=False)
    for n in range(3):
        gains, own = {"easy": 0.004, "hard": 0.016}, analysis.PupilFilter(2.3, 1.13, -140)
        run = analysis.simulate_arousal(trials, gains, own, rate_hz=100, seed=n)
        save_trace(tmp_path / f"{n}.csv", run.trace)
    save_trace(tmp_path / "3.csv", Trace(run.trace.time_s, run.trace.pupil))
    rows = [(f"{n}.csv", f"o{min(n, 2)}", "t.csv") for n in range(4)]
    table = save_study(tmp_path / "study.csv", rows, ("path", "subject", "trials"))
    flags = ("--contrast", "hard", "easy", "--max-amplitude", 1.5, "--gaze-unit", "px", "--json")
    said = figures(
        pupilbox("analyze", "arousal", "--study", table, *flags, "--out", tmp_path / "o")
    )
    assert [(one["line"], one["problem"][:16]) for one in said["left_out"]] == [
        (5, "There is no gaze")
    ]
    assert len({one["t_max_s"] for one in said["models"]}) == 3
    gain = pd.DataFrame(said["subjects"]).pivot(
        index="subject", columns="condition", values="smoothed_gain"
    )
    assert (gain.hard > 2 * gain.easy).all()
    assert said["tests"][0]["p"] == pytest.approx(stats.ttest_rel(gain.hard, gain.easy).pvalue)
    assert any("1.5 is in pixels, not in degrees" in warning for warning in said["warnings"])
    assert "over 1.5, in pixels" in (tmp_path / "o/report.html").read_text()
    assert "generator_fast" in {*pd.read_csv(tmp_path / "o/arousal_means.csv").signal}


def test_an_excluded_span_is_in_no_analysis(tmp_path):
    trace = analysis.read_trace(save_experiment(tmp_path / "made"))
    lights = [Event(at_s, "light", True, detail='{"duration_s": 1}') for at_s in (10, 40, 100)]
    peaks = [Event(at_s, "peak", True) for at_s in (20, 40.2, 60)]
    folder = save_recording(tmp_path / "r", trace, lights + peaks)
    (folder / "exclude.csv").write_text("start_s,end_s,reason\n40,40.4,cough\n110,115,grooming\n")
    study = analysis.Study.of([folder])
    result = analysis.study_events(study)
    assert result.epochs.rejected.tolist() == ["", "excluded", ""]
    assert result.inputs.blinks[0] == 0
    assert analysis.study_phase(study).timing.events[0] == 2
    reflexes = analysis.study_reflex(study, "pipr")
    assert reflexes.table.problem[1] == "excluded"
    assert reflexes.trials[2].time_s[-1] == pytest.approx(10, abs=0.2)


def test_a_reports_counts_are_of_the_subjects_behind_each_result(mice, tmp_path):
    (tmp_path / "junk.csv").write_text("not a trace")
    rows = [(mice.parent / f"m{n}-1", f"m{n}", "", "ab"[n % 2]) for n in range(3)]
    table = save_study(tmp_path / "study.csv", [*rows, ("junk.csv", "m9", "", "b")])
    assert pupilbox("report", "--study", table).exit_code == 0
    page = (tmp_path / "report/report.html").read_text()
    assert "2 in a, 1 in b" in page
    assert "bands over 1 to 2 subjects" in page


def test_another_subjects_table_of_onsets_is_not_used_silently(mice, tmp_path, caplog):
    (tmp_path / "onsets.csv").write_text("subject,onset_s\nm0,10\nm0,20\n")
    rows = [(mice.parent / f"m{n}-1", f"m{n}", "onsets.csv") for n in range(2)]
    events(save_study(tmp_path / "study.csv", rows, ("path", "subject", "onsets")))
    assert "names the subject m0, but is used for m1" in caplog.text
    assert "used for m0" not in caplog.text


def test_a_replay_keeps_the_excluded_spans_out_of_its_analyses(tmp_path):
    folder = save_experiment(tmp_path / "made")
    (folder / "exclude.csv").write_text("start_s;end_s;reason\n40;42,5;a cough, twice\n")
    out = tmp_path / "again"
    assert pupilbox("replay", folder, "--profile", "human", "--out", out).exit_code == 0
    assert analysis.read_trace(out).excluded == ((40, 42.5, "a cough, twice"),)
    assert pd.read_csv(out / "samples.csv").query("40 < time_s < 42").valid.all()
