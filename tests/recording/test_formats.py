"""Trackers' own formats: the real files, and written ones for the layouts that have none."""

import gzip
import json

import eyelinkio
import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from appliance.core.errors import InputError
from appliance.core.trace import Light, Message
from appliance.recording.trace import ReadOptions, read_trace, read_traces

NAN = np.nan
ASC = """** CONVERTED FROM a.edf
MSG\t90 !CAL
   16815  266.37  426.48
START\t100 \tLEFT\tSAMPLES\tEVENTS
PUPIL\tDIAMETER
SAMPLES\tGAZE\tLEFT\tVEL\tRES\tRATE\t500.00
100\t 1.0\t 2.0\t 30.0\t 9.0\t 9.0\t 35.1\t 35.2\t...
MSG\t105 3 flash on
102\t   .\t   .\t  0.0\t   .\t   .\t 35.1\t 35.2\t...
END\t103
START\t900 \tLEFT\tRIGHT\tSAMPLES\tEVENTS
SAMPLES\tGAZE\tLEFT\tRIGHT\tRATE\t500.00
900\t 1.0\t 2.0\t 31.0\t 3.0\t 4.0\t 41.0\t.....
902\t 1.0\t 2.0\t 3"""
SMI = """## [iView]
Time\tType\tTrial\tL Dia X [px]\tL Mapped Diameter [mm]\tL POR X [px]\tL POR Y [px]
5000000\tSMP\t1\t14.1\t3.5\t600.5\t400.5
5002000\tMSG\t1\t# Message: flash.jpg
5004000\tSMP\t1\t0.00\t0.00\t0.00\t0.00
"""
TOBII = """Recording timestamp;Sensor;Recording name;Event;Gaze point X;Gaze point Y;\
Pupil diameter left;Pupil diameter right;Validity left;Validity right
0;;One;RecordingStart;;;;;;
20;Eye Tracker;One;;900;500;3,125;3,5;Valid;Valid
25;Gyroscope;One;;;;;;;
40;Eye Tracker;One;;;;;3,6;Invalid;Valid
60;Eye Tracker;One;;900;500;3,250;3,7;Valid;Valid
10;Eye Tracker;Two;;900;500;4,0;4,5;Valid;Valid
"""
MEYE = """frame,pupil-area,pupil-x,pupil-y,eye,blink
0,410,60,70,0.99,0.01
1,90,60,70,0.99,0.97
2,400,60,70,0.10,0.01
4,420,61,71,0.99,0.01
"""
DLC = """scorer,a,a,a,a,a,a,a,a,a
bodyparts,left,left,left,right,right,right,nose,nose,nose
coords,x,y,likelihood,x,y,likelihood,x,y,likelihood
0,10,5,1,30,5,1,99,99,1
1,10,5,0.1,30,5,1,99,99,1
2,8,5,1,32,5,1,99,99,1
"""
PLR3000 = "Record ID\tPupil Measured\tPLR Onset\tData Length\n7\tLeft\t\t2\t0\t0.1\t5\t6\t1\t0\n"
PLAYER = """pupil_timestamp,eye_id,confidence,diameter,method,diameter_3d
50.0,0,1.0,30,2d c++,
50.0,0,1.0,31,pye3d,3.1
50.5,0,0.2,32,pye3d,3.2
"""


@pytest.fixture
def native(shared):
    return shared / "data/traces/native"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "file.txt").write_text(text)
        return read_trace(tmp_path / "file.txt", ReadOptions(**options))

    return read


def test_every_real_asc_file_gives_its_own_lines(native):
    files = [path for path in native.glob("*.asc") if "events_only" not in path.name]
    assert len(files) == 12
    for path in files:
        lines = [line.split() for line in path.read_text().split("\n") if line[:1].isdigit()]
        eye, column = ("right", 6) if "bino" in path.name else (None, 3)
        trace = read_trace(path, ReadOptions(eye=eye))
        assert_array_equal(np.nan_to_num(trace.pupil), [float(line[column]) for line in lines])
        stated_ms = [float(line[0]) for line in lines]
        assert_array_equal(np.floor((trace.time_s + trace.origin_s) * 1000 + 0.01), stated_ms)
        assert np.diff(trace.time_s).min() > 0.00049
        by_name = {"input": "diameter", "only": "unknown"}
        assert trace.measure == by_name.get(path.stem.rpartition("_")[2], "area")
    with pytest.raises(InputError, match="no samples"):
        read_trace(native / "eyelink_bino500_events_only.asc")


def test_asc_blocks_may_differ_and_the_last_line_may_be_cut(read):
    left, right = read(ASC, eye="left"), read(ASC, eye="right")
    assert list(left.time_s) == [0, 0.002, 0.8]
    assert_array_equal([left.pupil, left.x], [[30, NAN, 31], [1, NAN, 1]])
    assert left.messages[-1] == Message(0.002, "flash on")
    assert (list(right.time_s), list(right.pupil)) == ([0.8], [41])


def test_edf_agrees_with_eyelinkio_but_keeps_the_pause(native, capfd):
    trace = read_trace(native / "eyelink_mono1000.edf")
    assert capfd.readouterr().out == ""
    theirs = eyelinkio.read_edf(native / "eyelink_mono1000.edf")
    assert_array_equal([trace.x, trace.y, np.nan_to_num(trace.pupil)], theirs["samples"])
    assert np.diff(trace.time_s).max() == pytest.approx(48.347)
    assert (trace.eye, trace.measure, len(trace.messages)) == ("left", "area", 101)
    right = read_trace(native / "eyelink_bino500.edf", ReadOptions(eye="right"))
    theirs = eyelinkio.read_edf(native / "eyelink_bino500.edf")
    assert_array_equal(np.nan_to_num(right.pupil), theirs["samples"][5])


def test_a_damaged_edf_is_refused(read):
    with pytest.raises(InputError, match="damaged"):
        read("SR_RESEARCH_1000FILE\n" + "x" * 500)


@pytest.mark.parametrize(
    ("unit", "column", "method"), [(None, "diameter_3d", "3d"), ("px", "diameter", "2d")]
)
def test_pupil_player_gives_one_eye_and_one_detector(native, unit, column, method):
    table = pd.read_csv(native / "pupil_positions.csv")
    rows = table[(table.eye_id == 1) & table.method.str.contains(method)]
    trace = read_trace(native / "pupil_positions.csv", ReadOptions(eye="left", unit=unit))
    assert_allclose(trace.pupil, rows[column].where(rows.confidence >= 0.6))
    assert_allclose(trace.time_s + trace.origin_s, rows.pupil_timestamp, rtol=0, atol=1e-6)
    assert trace.unit == (unit or "mm")


def test_pupil_players_detectors_and_confidence(read):
    assert_array_equal(read(PLAYER).pupil, [3.1, NAN])
    assert (list(read(PLAYER, unit="px").pupil), read(PLAYER).eye) == ([30], "right")


def test_a_plr3000_row_is_a_record_with_its_patient(read):
    trace = read("Patient ID\t" + PLR3000.replace("\n7", "\n001\t7"))
    assert_array_equal([trace.time_s, trace.pupil], [[0, 0.1], [5, NAN]])
    assert (trace.record, trace.subject, trace.eye, trace.unit) == ("7", "001", "left", "mm")


def test_a_pupil_player_folder_brings_its_annotations(tmp_path):
    (tmp_path / "pupil_positions.csv").write_text(PLAYER)
    (tmp_path / "annotations.csv").write_text("index,timestamp,label,duration\n1,50.25,LIGHT_ON,0")
    assert read_trace(tmp_path).messages == (Message(0.25, "LIGHT_ON"),)


def test_a_real_smi_file(native):
    real = read_trace(native / "smi_begaze_plr.txt", ReadOptions(eye="right"))
    assert (len(real.pupil), real.pupil[0], real.time_s[1]) == (3381, 4.22, 0.01661)


def test_smi(read):
    made = read(SMI)
    assert_array_equal([made.time_s, made.pupil, made.x], [[0, 0.004], [3.5, NAN], [600.5, NAN]])
    assert (made.unit, made.messages) == ("mm", (Message(0.002, "flash.jpg"),))


def test_a_real_tobii_file(native):
    table = pd.read_csv(native / "tobii_sdk_lighttest.tsv", sep="\t")
    real = read_trace(native / "tobii_sdk_lighttest.tsv", ReadOptions(eye="right"))
    assert_allclose(real.pupil, table.RightPupil.where(table.RightValidity < 2))
    assert_allclose(real.time_s, (table.Timestamp - table.Timestamp[0]) / 1e6, atol=1e-6)
    assert (len(real.lights), real.lights[0]) == (4, Light(2.006898, 0.21657))


def test_tobii(read):
    made = read(TOBII, record="One", eye="left")
    assert_array_equal([made.time_s, made.pupil], [[0, 0.02, 0.04], [3.125, NAN, 3.25]])
    assert made.messages == (Message(-0.02, "RecordingStart"),)


def test_meye(read):
    with pytest.raises(InputError, match="--fps"):
        read(MEYE)
    trace = read(MEYE, fps=20)
    assert_array_equal([trace.time_s, trace.pupil], [[0, 0.05, 0.1, 0.2], [410, NAN, NAN, 420]])
    assert (trace.measure, trace.unit, trace.x[3]) == ("area", "px", 61)
    rows = "".join(f"2024-01-01T10:00:00Z,{time},400,0\n" for time in (1.5, 1.5, 1.5, 1.6))
    assert list(read("timestamp,timecode,pupil-area,blink\n" + rows).time_s) == [1.5, 1.6]


@pytest.mark.parametrize("name", ["dlc_mouse_8points.csv", "dlc_layout_mouse_4points.csv"])
def test_deeplabcut_agrees_with_the_distance_between_opposite_points(native, name):
    table = np.loadtxt(native / name, delimiter=",", skiprows=3)
    near, far = np.split(table[:, 1::3] + 1j * table[:, 2::3], 2, axis=1)
    trace = read_trace(native / name, ReadOptions(fps=10))
    assert np.percentile(abs(trace.pupil / abs(near - far).mean(axis=1) - 1), 95) < 0.03
    assert trace.time_s[10] == 1


def test_a_lost_point_of_an_oval_pupil_makes_no_step(read):
    angles = np.arange(6) * np.pi / 3
    points = [f"{20 * np.cos(a)},{14 * np.sin(a)},1" for a in angles]
    head = ["bodyparts" + "".join(f",p{n}" * 3 for n in range(6)), "coords" + ",x,y,likelihood" * 6]
    rows = [",".join(["0", *points]), ",".join(["1", "90,90,0.1", *points[1:]])]
    trace = read("\n".join(head + rows), fps=10)
    assert trace.pupil[1] == pytest.approx(trace.pupil[0])


def test_deeplabcut_asks_which_points_are_the_pupil(read):
    with pytest.raises(InputError, match=r"--pupil-column.*left, right, nose"):
        read(DLC, fps=10)
    trace = read(DLC, fps=10, pupil_column="left,right")
    assert_allclose([trace.pupil, trace.x], [[20, NAN, 24], [20, NAN, 20]])


@pytest.mark.parametrize("name", ["neuroptics_plr3000.xls", "neuroptics_plr3000_resaved.csv"])
def test_plr3000(native, name):
    table = pd.read_csv(native.parent / "plr/plr3000_traces.csv.gz")
    traces = read_traces(native / name)
    assert_allclose(np.concatenate([t.pupil for t in traces]), table.pupil.where(table.valid == 1))
    assert [int(t.record) for t in traces] == list(table.record.unique())
    assert read_trace(native / name, ReadOptions(record="99")).lights == (Light(2.01, 1.0),)


def test_a_real_bids_file(native):
    real = read_trace(next(native.glob("*_physio.json")))
    assert (len(real.pupil), real.time_s[1], real.pupil[0]) == (51, 0.1, 1017.7453593257384)
    assert (real.eye, real.measure, real.unit) == ("left", "diameter", "unknown")


def test_bids(tmp_path):
    path = tmp_path / "sub-1/beh/sub-1_task-a_recording-eye1_physio.tsv.gz"
    path.parent.mkdir(parents=True)
    path.write_bytes(gzip.compress(b"7000\t1\t2\t12.5\n7002\tn/a\tn/a\tn/a\n"))
    with pytest.raises(InputError, match="JSON file"):
        read_trace(path)
    about = {
        "Columns": ["timestamp", "x_coordinate", "y_coordinate", "pupil_size"],
        "SamplingFrequency": 500,
        "StartTime": -3,
        "pupil_size": {"Units": "mm^2", "Description": "Pupil area"},
    }
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "task-a_physio.json").write_text(json.dumps(about))
    made = read_trace(path)
    assert (list(made.time_s), made.unit, made.measure) == ([-3, -2.998], "mm", "area")


def test_matlab_variables_by_name(tmp_path):
    runs = np.empty(2, dtype=object)
    runs[:] = [np.array([5.0, 6, 7]), np.array([8.0, 0])]
    matrix = np.array([[0, 3], [10, 4], [20, 5]], dtype=np.uint16)
    savemat(tmp_path / "a.mat", {"in": {"pupilArea": runs, "who": "me"}, "m": matrix})
    with pytest.raises(InputError, match=r"--pupil-variable.*in.pupilArea\{1\}"):
        read_trace(tmp_path / "a.mat")
    run = read_trace(tmp_path / "a.mat", ReadOptions(pupil_column="in.pupilArea{2}", fps=500))
    assert_array_equal([run.time_s, run.pupil], [[0, 0.002], [8, NAN]])
    assert run.measure == "area"
    options = ReadOptions(time_column="m(:,1)", pupil_column="m(:,2)", time_unit="ms")
    columns = read_trace(tmp_path / "a.mat", options)
    assert_array_equal([columns.time_s, columns.pupil], [[0, 0.01, 0.02], [3, 4, 5]])
    (tmp_path / "b.mat").write_bytes((tmp_path / "a.mat").read_bytes()[:200])
    with pytest.raises(InputError, match="cannot be read as a MATLAB file"):
        read_trace(tmp_path / "b.mat")


def test_matlab_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["eye/time_s"], file["#refs#/a"] = [[1.0, 1.5]], [[4.0, 5.0]]
        cell = file.create_dataset("eye/pupil", (1, 1), h5py.ref_dtype)
        cell[0, 0], cell.attrs["MATLAB_class"] = file["#refs#/a"].ref, np.bytes_("cell")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    trace = read_trace(tmp_path / "a.mat", ReadOptions(time_column="eye.time_s"))
    assert_array_equal([trace.time_s, trace.pupil], [[1, 1.5], [4, 5]])


@settings(max_examples=400)
@given(
    text=st.sampled_from([ASC, SMI, TOBII, MEYE, DLC, PLR3000, PLAYER, "t,pupil\n0,4\n0.1,5\n"]),
    start=st.floats(0, 1),
    length=st.integers(0, 30),
    patch=st.text('01.,;\t\n"-e x', max_size=4) | st.sampled_from(["nan", "1e999"]),
)
@pytest.mark.filterwarnings("error")
def test_a_damaged_file_is_read_in_order_or_refused(tmp_path_factory, text, start, length, patch):
    path, at = tmp_path_factory.getbasetemp() / "damaged.txt", int(start * len(text))
    path.write_text(text[:at] + patch + text[at + length :])
    options = ReadOptions(fps=10, pupil_column="left,right" if text is DLC else None)
    try:
        traces = read_traces(path, options)
    except InputError as error:
        traces, message = [], str(error)
    assert traces or path.name in message
    for trace in traces:
        assert np.isfinite(trace.time_s).all()
        assert (np.diff(trace.time_s) > 0).all()
        assert len(list(trace.samples())) == len(trace.pupil)
        assert not (trace.pupil <= 0).any()
