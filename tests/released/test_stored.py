"""What the release stored opens whole, and means what it did."""

import csv
import gzip
import hashlib
import json
import time
from pathlib import Path

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from pupilbox.analysis import read_recording, read_source
from pupilbox.light import describe, load_calibration
from pupilbox.reflex import plr
from pupilbox.traces import read_trace
from tests.released.surface import figures, lost, run

HERE = Path(__file__).parent
RECORDINGS = {"live": 375, "filmed": 44, "measured": 44, "replay": 1800}
MARKER = '=drug, "in"'
LIGHTS = [("white", 4.648252, 1.0), ("blue", 12.351585, 0.5), ("flash", 18.381585, 0.5)]
FIRED_LIVE = {"constriction": 4, "dilation": 5, "peak": 1, "random": 1, "trough": 1}
FIRED_IN_REPLAY = {"constriction": 12, "dilation": 9, "peak": 4, "random": 9, "trough": 8}


def rows(path, **dialect):
    with Path(path).open(newline="") as lines:
        return list(csv.DictReader(lines, **dialect))


def numbers(path, column):
    return np.array([float(row[column] or "nan") for row in rows(path)])


def decisions(folder):
    keys = ("time_s", "kind", "accepted", "reason", "output", "frame")
    return [tuple(row[key] for key in keys) for row in rows(Path(folder, "events.csv"))]


def test_the_released_files_are_untouched():
    paths = [path for name in ("names", "stored") for path in (HERE / name).rglob("*")]
    found = {
        path.relative_to(HERE).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in paths
        if path.is_file()
    }
    lines = (HERE / "SHA256SUMS").read_text().splitlines()
    assert found == {name: digest for digest, name in map(str.split, lines)}


@pytest.mark.parametrize("name", RECORDINGS)
def test_read_recording_gives_every_cell(name):
    recording = read_recording(name)
    assert not lost(json.loads(Path(name, "recording.json").read_text()), recording.header)
    assert len(recording.samples) == RECORDINGS[name]
    for table, file in ((recording.samples, "samples.csv"), (recording.events, "events.csv")):
        stored = rows(Path(name, file))
        assert len(table) == len(stored)
        for column in stored[0] if stored else ():
            if column in ("kind", "reason", "output", "detail", "problem"):
                assert list(table[column]) == [row[column].removeprefix("'") for row in stored]
            else:
                np.testing.assert_array_equal(table[column], numbers(Path(name, file), column))


@pytest.mark.parametrize(("name", "unit"), [("live", "mm"), ("measured", "mm"), ("replay", "px")])
def test_read_trace_gives_the_samples(name, unit):
    trace = read_trace(name)
    assert (trace.unit, trace.measure, trace.format) == (unit, "diameter", "pupilbox")
    for column in ("time_s", "pupil", "frame"):
        stored = numbers(f"{name}/samples.csv", column)
        np.testing.assert_array_equal(getattr(trace, column), stored)


def test_a_live_trace_has_its_lights_marker_centre_and_speed():
    trace = read_trace("live")
    assert [(one.condition, one.onset_s, one.duration_s) for one in trace.lights] == LIGHTS
    assert [(one.trial, one.protocol, one.problem) for one in trace.lights] == [
        (trial, "protocol", "") for trial in (1, 2, 3)
    ]
    events = read_recording("live").events
    assert events[events.kind == "marker"].detail.tolist() == [MARKER]
    for values, column in ((trace.x, "center_x_px"), (trace.y, "center_y_px")):
        np.testing.assert_array_equal(values, numbers("live/samples.csv", column))
    np.testing.assert_array_equal(trace.speed, np.zeros(375))
    np.testing.assert_array_equal(read_source(Path("live")).trace.pupil, trace.pupil)


def test_report_of_a_live_recording(offline):
    printed, out = offline("report live")
    quality = printed["quality"]
    assert quality["fired"] == FIRED_LIVE
    assert quality["refused"] == {"interval": 56, "invalid": 1, "sham": 3, "warm-up": 1}
    assert (quality["complete"], quality["samples"], quality["lights"]) == (True, 375, 3)
    assert quality["valid_percent"] == approx(97.6)
    assert quality["delay_ms"]["max"] == approx(14.48)
    assert [row["condition"] for row in rows(out / "plr.csv")] == ["white", "blue", "flash"]
    assert len(rows(out / "trigger_events.csv")) >= 10


def test_report_of_a_measured_recording(offline):
    quality = offline("report measured")[0]["quality"]
    assert (quality["complete"], quality["samples"], quality["fired"]) == (True, 44, {})
    assert quality["valid_percent"] == approx(100 * 42 / 44, abs=0.1)


def test_the_light_reflex_of_a_live_recording(offline):
    settings = {"baseline_s": 1, "lowpass_hz": 4, "velocity_sd": 0, "min_confidence": 0}
    from_python = plr(read_trace("live"), **settings).to_dict("records")
    for trials in (offline("analyze plr")[0]["trials"], from_python):
        assert [(one["condition"], one["onset_s"], one["duration_s"]) for one in trials] == LIGHTS
        percents = [one["constriction_percent"] for one in trials]
        assert percents == approx([33.7, 42.2, 16.4], abs=1)
        assert [one["latency_s"] for one in trials] == approx([0.25] * 3, abs=0.04)


def test_analyses_of_a_replay_find_its_triggers(offline):
    judged = {row["kind"]: row for row in offline("analyze phase")[0]["strict"]}
    phases = ("dilation", "peak", "constriction", "trough")
    assert [judged[kind]["events"] for kind in phases] == [FIRED_IN_REPLAY[kind] for kind in phases]
    assert judged["dilation"]["correct_percent"] == 100
    conditions = {row["condition"]: row for row in offline("analyze events")[0]["conditions"]}
    assert {kind: conditions[kind]["onsets"] for kind in FIRED_IN_REPLAY} == FIRED_IN_REPLAY
    assert conditions["peak (sham)"]["onsets"] == 3
    assert conditions["dilation"]["mean_after_onset"] == approx(2.49, abs=0.1)


def test_align_finds_the_sync_pulses(offline):
    printed = offline("align")[0]
    assert (printed["pulses"], printed["matched"]) == (25, 25)
    assert printed["offset_s"] == approx(100, abs=1e-5)


def test_export_as_bids(offline):
    printed, out = offline("export")
    assert (printed["samples"], printed["events"]) == (375, 492)
    subject = rows(out / "participants.tsv", delimiter="\t")[0]
    assert (subject["participant_id"], subject["species"]) == ("sub-m1", "Mus musculus")
    (table,) = out.rglob("*_physio.tsv.gz")
    columns = json.loads(table.with_suffix("").with_suffix(".json").read_text())["Columns"]
    lines = gzip.decompress(table.read_bytes()).decode().splitlines()
    cells = [line.split("\t")[columns.index("pupil_size")] for line in lines]
    sizes = [float(cell.replace("n/a", "nan")) for cell in cells]
    np.testing.assert_allclose(sizes, numbers("live/samples.csv", "pupil"), rtol=1e-6)
    (events,) = out.rglob("*_events.tsv")
    kinds = [row["trial_type"] for row in rows(events, delimiter="\t") if row["accepted"] == "1"]
    assert {kind: kinds.count(kind) for kind in FIRED_LIVE} == FIRED_LIVE


def test_export_as_nwb(tmp_path):
    import pynwb

    printed = figures("export", "live", "--format", "nwb", "--out", tmp_path / "live.nwb")
    assert (printed["samples"], printed["events"]) == (375, 492)
    with pynwb.NWBHDF5IO(tmp_path / "live.nwb") as file:
        content = file.read()
        assert (content.subject.subject_id, content.subject.age) == ("m1", "P90D")
        stored = numbers("live/samples.csv", "pupil")
        series = [one for one in content.objects.values() if isinstance(one, pynwb.TimeSeries)]
        sizes = [one.data[:] for one in series if one.data.shape == stored.shape]
    assert any(np.allclose(one, stored, equal_nan=True) for one in sizes)


def test_a_seeded_profile_gives_the_events_that_it_gave(offline):
    printed, out = offline("replay trace")
    assert decisions(out) == decisions("replay")
    assert (printed["fired"], printed["refused"]["sham"]) == (FIRED_IN_REPLAY, 10)


@pytest.mark.parametrize(("name", "stored"), [("replay trace", "replay"), ("measure", "measured")])
@pytest.mark.parametrize("file", ["samples.csv", "events.csv"])
def test_new_columns_of_a_recording_come_last(offline, name, stored, file):
    """Some programs take columns by place."""
    then, now = (Path(one, file).read_text().split("\n")[0] for one in (stored, offline(name)[1]))
    assert f"{now},".startswith(f"{then},")


def test_a_replay_of_the_replay_decides_alike(tmp_path):
    figures("replay", "replay", "--profile", "profile.yaml", "--out", tmp_path / "again")
    assert decisions(tmp_path / "again") == decisions("replay")


def test_a_replay_of_the_live_recording(offline):
    printed, out = offline("replay live")
    assert printed["fired"] == {"random": 1, "trough": 1, "dilation": 4, "constriction": 2}
    for column in ("time_s", "frame", "pupil"):
        stored = numbers("live/samples.csv", column)
        np.testing.assert_array_equal(numbers(out / "samples.csv", column), stored)


def test_the_profile_means_what_it_did():
    then = json.loads(Path("replay/recording.json").read_text())["profile"]
    del then["vision"], then["phase"]["forecast"]  # it states none of these, and they may improve
    assert not lost(then, figures("profile", "show", "profile.yaml"))


def test_a_recording_can_be_yoked_to(tmp_path, lab):
    profile = {"yoked": {"recording": str(lab / "live")}, "triggers": {"yoked": {"output": "a"}}}
    (tmp_path / "yoked.yaml").write_text(json.dumps(profile))
    phases = ("dilation", "peak", "constriction", "trough")
    fired_s = [float(t) for t, kind, on, *_ in decisions("live") if on == "1" and kind in phases]
    times_s = figures("profile", "show", tmp_path / "yoked.yaml")["yoked"]["times_s"]
    assert times_s == approx([time_s - 0.019708 for time_s in fired_s])  # counted from arming


@pytest.mark.parametrize("rig", ["rig.yaml", "hub-rig.yaml", "hardware-rig.yaml"])
def test_a_rig_file_is_valid(rig):
    result = run("profile", "check", "profile.yaml", "--rig", rig)
    assert result.exit_code == 0, result.output


def test_the_video_is_measured_with_the_sealed_model(offline):
    out = offline("measure")[1]
    digest = hashlib.sha256(Path("model.tflite").read_bytes()).hexdigest()
    assert json.loads((out / "recording.json").read_text())["model_sha256"] == digest
    live_s, live_mm = (numbers("filmed/samples.csv", column) for column in ("time_s", "pupil"))
    time_s, size_mm = (numbers(out / "samples.csv", column) for column in ("time_s", "pupil"))
    np.testing.assert_allclose(time_s - time_s[0], live_s - live_s[0], atol=0.002)
    both = np.isfinite(live_mm + size_mm)
    assert both.sum() >= 40
    np.testing.assert_allclose(size_mm[both], live_mm[both], rtol=0.03)


def test_a_seeded_protocol_gives_the_lights_that_it_gave():
    then = json.loads(Path("live/protocol-1.json").read_text())
    now = figures("light", "design", "protocol.yaml", "--rig", "rig.yaml")
    assert (now["seed"], now["order"], now["length_s"]) == (5, ["white", "blue", "flash"], 21)
    assert now["dose_percent"] == approx(then["dose_percent"], rel=0.01)
    for name in ("white", "blue"):
        light, was = (one["conditions"][name]["light"] for one in (now, then))
        assert light["settings"] == approx(was["settings"], abs=1)
        assert light["melanopic_edi_lx"] == approx(was["melanopic_edi_lx"], rel=0.01)


def test_the_calibration_gives_its_spectra(offline):
    stored = json.loads(Path("calibration/calibration.json").read_text())
    calibration = load_calibration("calibration")
    assert not lost(stored["about"], dict(calibration.about))
    for index, channel in enumerate(stored["channels"]):
        settings = channel["settings"][-1] * np.eye(10, dtype=int)[index]
        np.testing.assert_allclose(calibration.spectrum(settings), channel["spectra"][-1])
    first = describe(calibration.spectrum([4095] + [0] * 9))
    assert (first["peak_nm"], first["illuminance_lx"]) == approx((427, 49.206), rel=1e-3)
    white = offline("light design")[0]["conditions"]["white"]["light"]
    assert white["settings"] == approx([0, 74, 0, 72, 71, 0, 70, 69, 69, 0], abs=1)


@pytest.mark.parametrize(("later_s", "counts"), [(60, True), (9_900, True), (10_100, False)])
def test_the_saved_dose_counts_for_10000_s(monkeypatch, lab, later_s, counts):
    (file,) = (lab / "dose").iterdir()
    ended_s = json.loads(file.read_text())[-1][0]
    monkeypatch.setattr(time, "time", lambda: ended_s + later_s)
    monkeypatch.setenv("STATE_DIRECTORY", str(file.parent))
    result = run("light", "design", "protocol.yaml", "--rig", "hub-rig.yaml")
    assert result.exit_code == (2 if counts else 0), result.output
    assert ("on top of 0.000402 %" in result.output) == counts
