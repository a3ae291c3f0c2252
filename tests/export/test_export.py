import gzip
import json
import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import bids_validator_deno
import numpy as np
import pandas as pd
import pynwb
import pytest
from deno import find_deno_bin
from nwbinspector import Importance, inspect_nwbfile, load_config

from appliance.core.cells import from_cell
from appliance.core.errors import InputError
from appliance.core.events import Event
from appliance.core.markers import marker_text
from appliance.core.trace import Trace
from appliance.export import bids
from appliance.export.events import events_of
from appliance.export.subject import Subject, subject_of
from appliance.recording.reader import read_recording
from appliance.recording.trace import read_trace
from tests.analysis.made import (
    busy_log,
    figures,
    markers,
    oddball,
    save_experiment,
    save_recording,
    save_study,
    save_trace,
)
from tests.fakes.clock import SimulatedClock
from tests.support import armed, assert_refused, pupilbox, virtual_daemon

DETAILS = ("--subject", "01", "--sex", "U", "--age", "P30Y", "--eye", "left")
TEXTS = ("reason", "output", "detail", "block", "trial")
ODD_TEXT = {"target": '=1+1 "quoted", \u00e9', "standard": "n/a"}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with armed(virtual_daemon(SimulatedClock()), folder) as daemon:
        daemon.run(14)
    assert read_recording(folder).events.accepted.any()
    return folder


@pytest.fixture(scope="module")
def tracker(tmp_path_factory):
    """An area with gaze and speed, lost frames, a light, and awkward text."""
    trace = oddball(0, rate_hz=10, measure="area")
    trace.pupil[40:45] = np.nan
    trace = replace(trace, x=np.sin(trace.time_s), y=np.cos(trace.time_s), speed=trace.time_s % 3)
    log = [*markers(ODD_TEXT), Event(120, "light", detail='{"duration_s": 1.5}')]
    subject = {"id": "m7", "species": "Mus musculus", "sex": "female", "age": "12 weeks"}
    about = {"subject": subject, "gaze_unit": "deg", "speed_unit": "cm/s"}
    return save_recording(tmp_path_factory.mktemp("tracker"), trace, log, range(100, 103), **about)


def bids_errors(folder):
    """Run the real validator on all rows, without the network access that its command grants."""
    program = Path(bids_validator_deno.__file__).with_name("bids-validator.js")
    rights = ("--no-prompt", "--allow-read", "--allow-env", "--allow-write", "--allow-run=git")
    command = [find_deno_bin(), "run", *rights, program, "--max-rows", "-1", "--json", folder]
    quiet = {**os.environ, "DENO_NO_UPDATE_CHECK": "1"}
    said = subprocess.run(command, capture_output=True, text=True, env=quiet, check=False).stdout
    issues = json.loads(said)["issues"]["issues"]
    return [one["code"] for one in issues if one["severity"] == "error" or "GZIP" in one["code"]]


def bids_table(folder, ending):
    (path,) = folder.rglob(f"*_{ending}.tsv.gz")
    about = json.loads(path.with_name(path.name.replace(".tsv.gz", ".json")).read_text())
    reading = {"na_values": "n/a", "keep_default_na": False, "dtype": object}
    table = pd.read_csv(path, sep="\t", names=about["Columns"], **reading)
    numbers = table.columns.difference(["trial_type", *TEXTS, "outcome", "condition"])
    return table.astype(dict.fromkeys(numbers, float)), about, path  # every digit, in any pandas


def assert_same_events(exported, recording):
    events = recording.events.sort_values(["time_s", "kind"], kind="stable")
    exported = exported.sort_values(["time_s", "kind"], kind="stable").reindex(columns=list(events))
    for name in events:
        if name in ("kind", *TEXTS):
            texts = [text if isinstance(text, str) else "" for text in exported[name]]
            assert texts == events[name].tolist()
        else:
            np.testing.assert_array_equal(exported[name].to_numpy(float), events[name])


def test_a_data_set_of_several_recordings_passes_the_validator(demo, tracker, tmp_path):
    for arguments in ((demo, *DETAILS), (demo, *DETAILS, "--run", 2), (demo,), (tracker,)):
        figures(pupilbox("export", *arguments, "--format", "bids", "--out", tmp_path, "--json"))
    assert bids_errors(tmp_path) == []
    assert (tmp_path / "participants.tsv").read_text().splitlines()[1:] == [
        "sub-01\tHomo sapiens\tn/a\t30",
        "sub-unknown\tHomo sapiens\tn/a\tn/a",
        "sub-m7\tMus musculus\tF\t0.23",
    ]
    # The validator does look at the last of the rows.
    path = bids_table(tmp_path / "sub-m7", "physio")[2]
    path.write_bytes(
        gzip.compress(gzip.decompress(path.read_bytes()) + b"x\t" * 6 + b"x\n", mtime=0)
    )
    assert bids_errors(tmp_path) != []


@pytest.mark.parametrize("name", ["demo", "tracker"])
def test_bids_gives_back_the_samples_and_events(name, request, tmp_path):
    recording = read_recording(request.getfixturevalue(name))
    assert (
        pupilbox("export", recording.folder, "--format", "bids", "--out", tmp_path).exit_code == 0
    )
    table, about, path = bids_table(tmp_path, "physio")
    assert "_recording-eye1_" in path.name
    assert about["PhysioType"] == "eyetrack"
    assert about["x_coordinate"]["Units"] == {"demo": "pixel", "tracker": "deg"}[name]
    np.testing.assert_allclose(np.diff(table.timestamp), 1 / about["SamplingFrequency"], rtol=1e-3)
    real = table[table.frame.notna()]
    assert len(table) - len(real) == {"demo": 0, "tracker": 3}[name]
    renamed = {"time_s": "timestamp", "pupil": "pupil_size"}
    renamed |= {"gaze_x": "x_coordinate", "gaze_y": "y_coordinate"}
    for column, values in (
        recording.samples.select_dtypes("number").dropna(axis=1, how="all").items()
    ):
        np.testing.assert_array_equal(real[renamed.get(column, column)], values)
    events = bids_table(tmp_path, "physioevents")[0]
    events["detail"] = events.detail.map(from_cell, na_action="ignore")
    assert_same_events(events.rename(columns={"onset": "time_s", "trial_type": "kind"}), recording)
    again, first = read_trace(path), read_trace(recording.folder)
    assert (again.unit, again.measure) == (first.unit, first.measure)
    np.testing.assert_array_equal(again.pupil[table.frame.notna()], first.pupil)


@pytest.mark.parametrize(("name", "details"), [("demo", DETAILS), ("tracker", ())])
def test_nwb_is_valid_and_gives_back_the_samples_and_events(name, details, request, tmp_path):
    recording, out = read_recording(request.getfixturevalue(name)), tmp_path / "a.nwb"
    arguments = ("export", recording.folder, "--format", "nwb", "--out", out, *details)
    assert figures(pupilbox(*arguments, "--json"))["warnings"] == []
    assert pynwb.validate(path=out) == []
    serious = {"importance_threshold": Importance.BEST_PRACTICE_VIOLATION}
    found = inspect_nwbfile(out, config=load_config("dandi"), **serious)
    # A light's detail stays the JSON text that the recording has.
    assert [one.check_function_name for one in found if "dictionary" not in one.message] == []
    with pynwb.NWBHDF5IO(out) as io:
        nwb = io.read()
        module = nwb.processing["behavior"]
        pupil = module["PupilTracking"]["pupil"]
        np.testing.assert_array_equal(pupil.data[:], recording.samples.pupil)
        np.testing.assert_array_equal(pupil.get_timestamps(), recording.samples.time_s)
        np.testing.assert_array_equal(module["frame"].data[:], recording.samples.frame)
        names = {"timestamp": "time_s", "source_events_table": "kind"}
        events = nwb.get_all_events().reset_index().rename(columns=names)
        assert_same_events(events, recording)
        if name == "tracker":
            assert (pupil.unit, pupil.conversion) == ("square meters", 1e-6)
            assert (nwb.subject.subject_id, nwb.subject.sex, nwb.subject.age) == ("m7", "F", "P12W")
            assert events.duration.max() == 1.5


@pytest.mark.parametrize(
    ("reason", "off_s", "lasted_s"),
    [("", 10.4, 0.4), ("", 12, 1), ("overrun", 12, 2), ("unconfirmed", 10.4, np.nan)],
)
def test_a_light_that_was_cut_is_exported_with_its_true_length(tmp_path, reason, off_s, lasted_s):
    lights = [Event(time_s, "light", True, detail='{"duration_s": 1}') for time_s in (5, 10)]
    log = [*lights, Event(off_s, "light_cut", reason=reason, duration_s=off_s - 10)]
    folder = save_recording(tmp_path / "in", oddball(0, rate_hz=10), log)
    durations_s = events_of(read_recording(folder))[0].duration
    assert list(durations_s) == pytest.approx([1, lasted_s, np.nan], nan_ok=True)


def test_a_log_of_every_kind_is_exported_whole_and_untimed_lights_are_named(tmp_path):
    folder = save_recording(tmp_path / "in", oddball(0, rate_hz=10), busy_log())
    for standard, out in (("bids", tmp_path / "set"), ("nwb", tmp_path / "a.nwb")):
        arguments = ("export", folder, "--format", standard, "--out", out, *DETAILS)
        said = pupilbox(*arguments, "--species", "Homo sapiens", "--json")
        (warning,) = figures(said)["warnings"]
        assert "1 lights was not seen" in warning
    felt = pd.read_csv(next(tmp_path.rglob("*_events.tsv")), sep="\t")
    assert felt.trial_type.tolist() == ["cue", "light", "light", "peak", "marker"]
    assert felt.onset.tolist() == [9, 10, 34, 45, 58]
    log = bids_table(tmp_path / "set", "physioevents")[0]
    recording = read_recording(folder)
    assert_same_events(log.rename(columns={"onset": "time_s", "trial_type": "kind"}), recording)
    assert bids_errors(tmp_path / "set") == []
    assert pynwb.validate(path=tmp_path / "a.nwb") == []
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as io:
        events = io.read().get_all_events().reset_index()
        names = {"timestamp": "time_s", "source_events_table": "kind"}
        assert_same_events(events.rename(columns=names), recording)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A mouse with two days and an excluded span, a bare trace with onsets, and a broken file."""
    root = tmp_path_factory.mktemp("study")
    for day in (1, 2):
        save_experiment(root / f"day{day}", day)
    (root / "day1/exclude.csv").write_text("start_s,end_s,reason\n30,32,grooming\n")
    save_trace(root / "bare.csv", oddball(0, rate_hz=10))
    (root / "onsets.csv").write_text(
        "onset_s,duration_s,condition,my id\n5,2,odour,007\n9,2,air,8\n"
    )
    (root / "junk.csv").write_text("not a trace")
    rows = [
        ("day1", "m_1", "day 1", "opsin", "", "F", "P90D"),
        ("day2", "m_1", "day 2", "opsin", "", "", "P91D"),
        ("junk.csv", "m2", "day 1", "control", "", "M", "P80D"),
        ("bare.csv", "m2", "day 1", "control", "onsets.csv", "M", "P80D"),
    ]
    columns = ("path", "subject", "session", "group", "onsets", "sex", "age")
    return save_study(root / "study.csv", rows, columns)


def export_study(table, standard, out):
    about = ("--experimenter", "Last, First", "--institution", "Place", "--description", "Troughs.")
    arguments = ("--format", standard, "--out", out, "--species", "Mus musculus", *about)
    result = pupilbox("export", "--study", table, *arguments)
    assert result.exit_code == 1
    assert "Line 4 of the study, junk.csv, is left out" in result.stderr


def test_a_study_is_one_valid_data_set_that_keeps_the_stimulus(study, tmp_path):
    export_study(study, "bids", tmp_path)
    assert bids_errors(tmp_path) == []
    people = pd.read_csv(tmp_path / "participants.tsv", sep="\t")
    assert people[["participant_id", "sex", "group"]].to_numpy().tolist() == [
        ["sub-m1", "F", "opsin"],
        ["sub-m2", "M", "control"],
    ]
    assert json.loads((tmp_path / "dataset_description.json").read_text())["Authors"] == [
        "Last, First"
    ]
    mouse, _, bare = (
        pd.read_csv(p, sep="\t", dtype={"my_id": str})
        for p in sorted(tmp_path.rglob("*_events.tsv"))
    )
    assert mouse.outcome.value_counts().to_dict() == {"control": 10, "fired": 5, "sham": 4}
    fired = mouse[mouse.outcome == "fired"].iloc[0]
    assert fired[["duration", "code", "value", "block", "trial"]].tolist() == [
        0.955,
        12,
        12,
        "stim",
        12,
    ]
    lengths_s = mouse.groupby("trial_type").duration.max()
    assert lengths_s[["block", "request", "excluded"]].tolist() == [62, 2, 2]
    tones = mouse[mouse.trial_type == "marker"]
    assert tones[["condition", "side", "db"]].iloc[1].tolist() == ["tone", "right", 60]
    assert bare.loc[0, ["onset", "duration", "condition", "my_id"]].tolist() == [
        5,
        2,
        "odour",
        "007",
    ]
    samples = bids_table(tmp_path / "sub-m1/ses-day1", "physio")[0]
    assert samples.pupil_size.notna().all()  # an excluded span keeps its samples


def test_a_study_is_a_valid_nwb_file_for_each_recording(study, tmp_path):
    export_study(study, "nwb", tmp_path)
    paths = sorted(tmp_path.iterdir())
    stems = ["sub-m1_ses-day1_run-1", "sub-m1_ses-day2_run-1", "sub-m2_ses-day1_run-2"]
    assert [path.stem for path in paths] == stems
    for path in paths[::2]:
        assert pynwb.validate(path=path) == []
        found = list(inspect_nwbfile(path, config=load_config("dandi")))
        serious = [one for one in found if one.importance != Importance.BEST_PRACTICE_SUGGESTION]
        assert [one.message for one in serious if "dictionary" not in one.message] == []
        assert not [
            one for one in found if re.search("experiment|institution", one.check_function_name)
        ]
    with pynwb.NWBHDF5IO(paths[0]) as io:
        nwb = io.read()
        assert (nwb.subject.subject_id, nwb.session_id, nwb.institution) == (
            "m_1",
            "day 1",
            "Place",
        )
        epochs = nwb.epochs.to_dataframe()[["start_time", "stop_time", "block"]]
        assert epochs.to_numpy().tolist() == [[1, 63, "rest"], [63, 124.9, "stim"]]
        trials = nwb.trials.to_dataframe().set_index("trial")
        assert trials.outcome[["1", "11", "12", "13"]].tolist() == [
            "control",
            "sham",
            "fired",
            "timeout",
        ]
        assert trials.loc["12", ["start_time", "stop_time"]].tolist() == [69, 70.955]
        troughs = nwb.events["trough"].to_dataframe().groupby("outcome")
        assert troughs.size().to_dict() == {"control": 10, "fired": 5, "refused": 5, "sham": 4}
        assert troughs[["duration", "code"]].max().loc["fired"].tolist() == [0.955, 12]
        assert nwb.events["marker"]["side"][:2].tolist() == ["left", "right"]
        assert nwb.invalid_times.to_dataframe().to_numpy().tolist() == [[30, 32, "grooming"]]


def test_a_trackers_file_is_exported_with_its_messages(shared, tmp_path):
    path = shared / "data/traces/native/eyelink_mono250.asc"
    trace, start = read_trace(path), ("--start-time", "2024-05-01T09:30+02:00")
    for standard, out, more in (("bids", "set", ()), ("nwb", "a.nwb", start)):
        arguments = ("--format", standard, "--out", tmp_path / out, *DETAILS[:6], *more)
        assert pupilbox("export", path, *arguments, "--input-format", "asc").exit_code == 0
    assert bids_errors(tmp_path / "set") == []
    table = bids_table(tmp_path / "set", "physio")[0]
    np.testing.assert_array_equal(table.pupil_size[table.frame.notna()], trace.pupil)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as io:
        nwb = io.read()
        assert nwb.session_start_time.isoformat() == "2024-05-01T09:30:00+02:00"
        assert len(nwb.events["marker"]) == len(trace.messages)


def test_fields_with_awkward_names_and_values_stay_valid_text(tmp_path):
    fields = {"a/b": "=1+1", "a_b": 2.0, "duration": 3, "fields": "x", "response_time": "slow"}
    log = [Event(10, "marker", detail=marker_text("tone", fields))]
    folder = save_recording(tmp_path / "in", oddball(0, rate_hz=10), log)
    for standard, out in (("bids", "set"), ("nwb", "a.nwb")):
        assert (
            pupilbox("export", folder, "--format", standard, "--out", tmp_path / out).exit_code == 0
        )
    assert bids_errors(tmp_path / "set") == []
    row = pd.read_csv(next(tmp_path.rglob("*_events.tsv")), sep="\t", dtype=str).iloc[0]
    assert row["a_b_":].to_dict() == {
        "a_b_": "'=1+1",
        "a_b": "2",
        "field_duration": "3",
        "field_fields": "x",
        "field_response_time": "slow",
    }


def test_a_column_of_notes_is_left_out_and_a_column_of_numbers_is_kept(tmp_path):
    folder = save_recording(tmp_path / "in", oddball(0, rate_hz=10))
    samples = pd.read_csv(folder / "samples.csv")
    samples.assign(notes="fine", lick=samples.frame % 3).to_csv(folder / "samples.csv", index=False)
    assert pupilbox("export", folder, "--format", "bids", "--out", tmp_path / "set").exit_code == 0
    table = bids_table(tmp_path / "set", "physio")[0]
    assert list(table)[4:] == ["frame", "valid", "lick"]
    assert table.lick.tolist() == (samples.frame % 3).tolist()


def test_samples_written_in_parts_are_those_written_at_once(tracker, tmp_path, monkeypatch):
    for name, rows in (("whole", 10_000), ("parts", 101)):  # a part ends among the lost frames
        monkeypatch.setattr(bids, "_ROWS_AT_ONCE", rows)
        assert (
            pupilbox("export", tracker, "--format", "bids", "--out", tmp_path / name).exit_code == 0
        )
    whole, parts = (bids_table(tmp_path / name, "physio")[0] for name in ("whole", "parts"))
    pd.testing.assert_frame_equal(whole, parts)


def test_what_is_not_known_of_the_subject_is_left_out_and_asked_for(tmp_path):
    folder, out = save_recording(tmp_path / "in", oddball(0, rate_hz=10)), tmp_path / "a.nwb"
    result = pupilbox("export", folder, "--format", "nwb", "--out", out)
    assert "--subject, --species, --sex, --age" in result.stderr
    with pynwb.NWBHDF5IO(out) as io:
        nwb = io.read()
        assert (nwb.subject.subject_id, nwb.subject.species, nwb.subject.age) == (None, None, None)
        assert nwb.processing["behavior"]["PupilTracking"]["pupil"].rate == 10


def test_an_export_replaces_nothing(tracker, tmp_path):
    for standard, out in (("bids", tmp_path / "set"), ("nwb", tmp_path / "a.nwb")):
        arguments = ("export", tracker, "--format", standard, "--out", out)
        assert pupilbox(*arguments).exit_code == 0
        before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
        assert_refused(pupilbox(*arguments), "is kept")
        assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
    assert_refused(pupilbox("export", tracker, "--format", "bids", "--out", tracker), "a recording")
    arguments = ("export", tracker, "--format", "bids", "--out", tmp_path / "set")
    assert_refused(pupilbox(*arguments, "--session", 2), "Leave out --session")
    arguments = ("export", tracker, "--format", "bids", "--out", tmp_path / "new")
    assert_refused(pupilbox(*arguments, "--subject", "../m_7"), "--subject m7")


@pytest.mark.parametrize(
    ("species", "age", "expected"),
    [("Mus musculus", "p90d", "P90D"), (None, "3 months", "P3M"), ("Homo sapiens", "25", "P25Y")],
)
def test_ages_become_durations(species, age, expected):
    assert subject_of({}, Subject(species=species, age=age)).age == expected


@pytest.mark.parametrize("details", [{"age": "90"}, {"age": "P"}, {"age": "P900Y"}, {"sex": "x"}])
def test_unclear_details_are_not_guessed(details):
    with pytest.raises(InputError, match="Give --"):
        subject_of({"profile": {"species": "Mus musculus"}}, Subject(**details))


@pytest.mark.parametrize("standard", ["bids", "nwb"])
def test_a_european_table_is_exported_and_advice_fits_a_study(tmp_path, standard):
    for name in "abc":
        save_trace(tmp_path / f"{name}.csv", Trace(np.arange(20) / 10, np.linspace(3, 4, 20)))
    rows = ["path;subject;species;age", "a.csv;Müller;;24,5", "b.csv;Müller;Homo sapiens;"]
    table = tmp_path / "study.csv"
    table.write_text("\r\n".join([*rows, "c.csv;p2;;1,000 days"]), "cp1252")
    arguments = ("export", "--study", table, "--format", standard, "--out", tmp_path / "o")
    said = json.loads(pupilbox(*arguments, "--json").stdout)
    assert [one["name"] for one in said["recordings"]] == ["sub-Muller_run-1", "sub-Muller_run-2"]
    assert said["recordings"][0]["subject"]["age"] == "P24.5Y"
    assert "Give the column age as" in said["left_out"][0]["problem"]
    again = pupilbox(*arguments).stderr
    assert again.count("To write it again, delete") == 2
    assert not re.search("--(age|sex|subject|run)", " ".join([*said["warnings"], again]))
