import gzip
import json
import os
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
from appliance.export.subject import Subject, subject_of
from appliance.recording.reader import read_recording
from appliance.recording.trace import read_trace
from hw.sim.clock import ManualClock
from tests.analysis.made import busy_log, figures, markers, oddball, save_recording
from tests.support import armed, assert_refused, pupilbox, virtual_daemon

DETAILS = ("--subject", "01", "--sex", "U", "--age", "P30Y", "--eye", "left")
TEXTS = ("reason", "output", "detail", "block", "trial")
ODD_TEXT = {"target": '=1+1 "quoted", \u00e9', "standard": "n/a"}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with armed(virtual_daemon(ManualClock()), folder) as daemon:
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
