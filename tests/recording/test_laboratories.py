"""Other laboratories' files give their true clock, sizes and events, or a refusal that says why."""

import datetime
import io
import pickle

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from appliance.analysis.cleaning import clean
from appliance.analysis.phase_truth import find_phase_truth
from appliance.core.errors import InputError
from appliance.core.trace import Message, usual_step
from appliance.recording.trace import ReadOptions, read_trace, read_traces
from tests.analysis.made import figures
from tests.recording import laboratories as labs
from tests.recording.laboratories import table, times, wave
from tests.support import pupilbox

NAN = np.nan


@pytest.fixture
def save(tmp_path):
    def save(content, name="file.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.fixture
def read(save):
    return lambda content, **options: read_trace(save(content), ReadOptions(**options))


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def scanbox():
    eye = np.empty(300, [("Centroid", object), ("Area", object)])
    for n, time_s in enumerate(times(300, 30)):
        eye[n] = np.array([40.0, 50.0]), np.empty(0) if n == 7 else wave(time_s, 900)
    savemat(file := io.BytesIO(), {"eye": eye})
    return file.getvalue()


EYE_CHANGES = ("LEFT", 10000, 250, 1500), ("RIGHT", 20000, 250, 1000)
AT_30 = {"fps": 30}
# Our own file; the reference file of that layout; options; samples, first and last time, first size
CASES = [
    (labs.two_eyes, "dlc_two_eyes.csv", {**AT_30, "eye": "left"}, (300, 0, 9.967, 20)),
    (
        labs.tobii_with_a_label_in_every_row,
        "tobii_label_in_every_row.csv",
        {},
        (1800, 0, 29.983, 4),
    ),
    (labs.gazepoint, "gazepoint_held_values.csv", {}, (600, 0, 9.983, 4)),
    (
        lambda: labs.asc(*EYE_CHANGES),
        "asc_eye_changes.asc",
        {"eye": "right"},
        (1000, 10, 13.996, 1400),
    ),
    (
        labs.pupilext,
        "pupilext_playback_clock.csv",
        {**AT_30, "time_column": "none"},
        (600, 0, 19.967, 60),
    ),
    (labs.meye, "meye_triggers.csv", {}, (750, 100, 129.96, 400)),
    (labs.bursts, "burst_stamps.csv", {}, (3600, 0.05, 30.0005, 4)),
    (labs.pygaze, "pygaze_pupil_every_third_row.tsv", {}, (1200, 0, 29.975, 4)),
    (labs.imotions, "imotions.csv", {}, (900, 0.5, 6.493, 4)),
    (
        labs.imotions,
        "imotions.csv",
        {"time_column": "Timestamp", "time_unit": "ms", "pupil_column": "ET_PupilLeft"},
        (900, 0.5, 6.493, 4),
    ),
    (labs.calendar, "datetime_stamps.csv", {}, (200, 0, 9.95, 4)),
    (labs.calendar, "datetime_stamps.csv", {"fps": 20}, (200, 0, 9.95, 4)),
    (scanbox, "scanbox_eye.mat", {**AT_30, "pupil_column": "eye.Area"}, (300, 0, 9.967, 900)),
    (scanbox, "scanbox_eye.mat", AT_30, (300, 0, 9.967, 900)),
    (labs.tobii_at_1200_hz_in_ms, "tobii_1200hz_ms.tsv", {}, (2400, 0, 1.999, 4)),
    (labs.sleap, "sleap.csv", AT_30, (300, 0, 9.967, 20)),
    (lambda: npy(wave(times(300, 30), 900)), "eye.area.npy", AT_30, (300, 0, 9.967, 900)),
]


@pytest.fixture(params=["own", "reference"])
def case(request, save):
    """Return the file of our own, or the reference file with the same layout and values."""

    def case(name):
        if request.param == "reference":
            return request.getfixturevalue("shared") / "cases" / name
        return save(next(make for make, own, *_ in CASES if own == name)(), name)

    return case


@pytest.mark.parametrize(("name", "options", "right"), [one[1:] for one in CASES])
def test_the_samples_are_the_true_ones(case, name, options, right):
    trace = read_trace(case(name), ReadOptions(**options))
    found = len(trace.pupil), trace.time_s[0], trace.time_s[-1], trace.pupil[0]
    assert found == pytest.approx(right, abs=6e-4)


def test_a_label_in_every_row_is_one_onset(case):
    messages = read_trace(case("tobii_label_in_every_row.csv")).messages
    assert [at_s for at_s, text in messages if text == "cue"] == [2, 7, 12, 17, 22, 27]
    assert len(messages) == 18


def test_meyes_triggers_are_events(case):
    first = [(at_s, "trigger1") for at_s in (103, 108, 113, 118)]
    assert list(read_trace(case("meye_triggers.csv")).messages) == [*first, (123, "trigger2")]


def test_sizes_held_through_a_blink_are_lost(case):
    options = ReadOptions(time_column="3", pupil_column="LPMM", time_unit="s")
    path = case("gazepoint_held_values.csv")
    if "MEDIA_NAME" in path.read_text():
        options = ReadOptions(time_column="4", pupil_column="LPMM")
    trace = read_trace(path, options)
    assert_array_equal(np.flatnonzero(np.isnan(trace.pupil)), range(200, 230))
    assert trace.unit == "mm"


def test_a_block_of_the_other_eye_is_named(case):
    notes = read_trace(case("asc_eye_changes.asc")).notes
    assert "left out: in 1000 samples between 10.0 and 14.0 s, only the right eye" in notes[-1]


def test_a_clock_that_disagrees_with_fps_gives_both_rates(case):
    trace = read_trace(case("pupilext_playback_clock.csv"), ReadOptions(fps=30))
    assert "gives 50 Hz, not the 30 Hz of --fps" in trace.notes[0]


def test_stamps_in_ms_are_spread_at_1200_hz(case):
    time_s = read_trace(case("tobii_1200hz_ms.tsv")).time_s
    assert_allclose(time_s, times(2400, 1200), atol=3e-6)


def test_the_reported_rate_survives_bursts(case, save, tmp_path):
    onsets, out = save("onset_s\n5\n10\n15\n20\n", "onsets.csv"), tmp_path / "out"
    more = "--onsets", onsets, "--window", -1, 1.5, "--out", out
    assert pupilbox("analyze", "events", case("burst_stamps.csv"), *more).exit_code == 0
    assert pd.read_csv(out / "inputs.csv").rate_hz[0] == pytest.approx(120, rel=0.01)


def test_a_size_in_every_third_row_fires_as_the_same_wave_at_40_hz(case, save, tmp_path):
    sparse = case("pygaze_pupil_every_third_row.tsv")
    trace = read_trace(sparse)
    even = save(table("time_s,pupil", zip(times(1200, 40), trace.pupil.tolist(), strict=True)))
    fired = [
        figures(pupilbox("replay", path, "--profile", "human", "--out", tmp_path / name, "--json"))
        for name, path in (("a", sparse), ("b", even))
    ]
    assert (fired[0]["valid_percent"], fired[0]["fired"]) == (100, fired[1]["fired"])
    assert sum(fired[0]["fired"].values()) >= 5
    if not sparse.is_relative_to(tmp_path):  # the reference file has a wave of its own
        assert sum(fired[0]["fired"].values()) == 7
    window = "--window", -1, 1.5, "--out", tmp_path / "epochs"
    assert pupilbox("analyze", "events", sparse, *window).exit_code == 0
    assert pd.read_csv(tmp_path / "epochs" / "summary.csv").kept.tolist() == [4]
    assert [text for _, text in trace.messages] == ["tone"] * 4
    assert clean(trace.time_s, trace.pupil).lost_fraction == 0


def test_a_blink_among_filler_rows_is_still_lost(read):
    sizes = [wave(n / 90) if n % 3 == 1 and not 30 < n < 45 else "" for n in range(90)]
    trace = read(table("time_s,pupil", zip(times(90, 90), sizes, strict=True)))
    assert_allclose(trace.time_s, times(30, 30, 1 / 90), atol=1e-4)
    assert list(np.flatnonzero(np.isnan(trace.pupil))) == [10, 11, 12, 13, 14]


@given(
    st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%Y-%m-%d %H:%M:%S.%f+02:00",
            "%d.%m.%Y %H:%M:%S,%f",
            "%d/%m/%Y %H:%M:%S.%f",
            "%m/%d/%Y %I:%M:%S.%f %p",
            "%H:%M:%S.%f",
        ]
    ),
    st.dates(datetime.date(2001, 1, 1), datetime.date(2035, 1, 1)),
    st.sampled_from([(23, 59, 55), (11, 59, 57), (12, 59, 59), (9, 0, 0)]),
)
def test_calendar_stamps_run_on_over_noon_and_midnight(tmp_path_factory, layout, day, clock):
    path = tmp_path_factory.getbasetemp() / "calendar.csv"
    path.write_text(labs.calendar(layout, datetime.datetime.combine(day, datetime.time(*clock))))
    assert_allclose(read_trace(path).time_s, times(200, 20), atol=2e-6)


@given(
    st.sampled_from([(30, 1), (29.97, 1), (60, 0.1), (250, 0.01), (1500, 0.001)]), st.floats(0, 0.8)
)
def test_coarse_stamps_give_the_true_times_to_a_sample(tmp_path_factory, rates, late):
    rate_hz, tick_s = rates
    true_s = np.array(times(400, rate_hz, 7 + late * tick_s))
    true_s[250:] += 60  # a pause stays a gap
    stamps = np.floor(true_s / tick_s + 1e-9) * tick_s
    path = tmp_path_factory.getbasetemp() / "coarse.csv"
    path.write_text(table("time_s,pupil", zip(stamps.tolist(), wave(true_s).tolist(), strict=True)))
    assert_allclose(read_trace(path).time_s, true_s, atol=1.01 / rate_hz)


@given(st.integers(2, 30), st.sampled_from([60, 120, 1000]), st.integers(0, 99))
def test_the_rate_is_true_with_bursts_losses_or_a_pause(size, rate_hz, seed):
    rows = np.arange(3000)
    bursts_s = (rows // size * size + 0.01 * (rows % size)) / rate_hz + 100 * (rows > 1999)
    assert 1 / usual_step(bursts_s) == pytest.approx(rate_hz, rel=0.02)
    kept = np.random.default_rng(seed).random(3000) > 0.2
    assert 1 / usual_step(rows[kept] / rate_hz) == pytest.approx(rate_hz)


@pytest.mark.parametrize("rates_hz", [(2000, 250), (250, 2000), (500, 1000)])
def test_a_rate_that_changes_between_blocks_loses_neither_block(read, rates_hz):
    first, second = rates_hz
    trace = read(labs.asc(("LEFT", 0, first, 10 * first), ("LEFT", 10000, second, 10 * second)))
    assert_allclose(trace.time_s, times(10 * first, first) + times(10 * second, second, 10))
    assert clean(trace.time_s, trace.pupil).lost_fraction < 0.01
    assert find_phase_truth(trace.time_s, trace.pupil).seen.mean() > 0.95


def test_of_several_clocks_one_that_works_is_taken(read):
    rows = [[t % 1, 50 + t, 1000 * t, wave(t)] for t in times(60, 20)]
    trace = read(table("t,time,note,pupil", rows))
    assert (trace.time_s[-1], "taken from time." in trace.notes[0]) == (52.95, True)
    assert read(table("trial_time,system_time,rt,pupil", rows)).time_s[-1] == 52.95
    with pytest.raises(InputError, match="could be any of time, time_us"):
        read(table("t,time,time_us,pupil", rows))


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("pupil,is_valid", "True", "False"),
        ("left_pupil_diameter,left_pupil_validity", 1, 0),
        ("PupilDiameterLeftEye,PupilValidityLeftEye", 1, 0),
        ("pupil_left,validity_left", 0, 4),
        ("pupil_left,validity_left", 1, 0),
        ("pupil_left,Validity left", "Valid", "Invalid"),
        ("area,area_valid", 1, 0),
        ("pupil,blink", 0, 1),
        ("pupil,TrackLoss", "FALSE", "TRUE"),
    ],
)
@pytest.mark.parametrize("time", ["time_ms", "Recording timestamp"])
def test_every_way_to_call_a_size_invalid(read, time, header, good, bad):
    trace = read(table(f"{time},{header}", [[0, 4, good], [20, 4, bad], [40, 5, good]]))
    assert_array_equal(trace.pupil, [4, NAN, 5])
    assert "marks 1 of its sizes as lost" in trace.notes[0]


def test_flags_of_other_things_cost_no_size(read):
    header = "time_ms,pupil_left,validity_right,cue_validity,gaze_point_validity_left,blink"
    trace = read(table(header, [[0, 4, 0, "invalid", 0, 0], [20, 5, 1, "valid", 0, 17]]))
    assert list(trace.pupil) == [4, 5]


def test_events_in_a_plain_table(read):
    rows = [[0, 4, "", 0], [10, 4, "go", 7], [20, "", "go", 7], [30, 4, "go", 0], [40, 4, "NA", 7]]
    trace = read(table("time_ms,pupil,Marker,trigger", rows))
    assert trace.messages == (Message(0.01, "7"), Message(0.01, "go"), Message(0.04, "7"))
    assert_array_equal(trace.pupil, [4, 4, NAN, 4, 4])
    apart = read(table("time_ms,pupil,event", [[0, 4, ""], [0, "", "a"], [0, "", "a"], [9, 5, ""]]))
    assert (list(apart.pupil), apart.messages) == ([4, 5], ((0, "a"), (0, "a")))


def test_named_columns_keep_their_flags_and_give_events(read):
    rows = [[0, 4, 1, "rest"], [10, 4, 0, "cue"], [20, 5, 1, "cue"]]
    trace = read(
        table("time_ms,raw_d_L,valid_L,phase", rows), pupil_column="raw_d_L", event_column="phase"
    )
    assert_array_equal(trace.pupil, [4, NAN, 5])
    assert trace.messages == ((0, "rest"), (0.01, "cue"))


def test_gazepoint_and_imotions_bring_their_events(read):
    assert read(labs.gazepoint()).messages == (Message(1, "go"),)
    trace = read(labs.imotions())
    assert (trace.messages, trace.subject) == ((Message(0.4995, "StartSlide face"),), "P07")
    assert (list(np.flatnonzero(np.isnan(trace.pupil))), trace.unit) == ([9], "mm")


def test_points_on_two_eyes_give_one_eye(read):
    assert read(labs.two_eyes(), fps=30, eye="right").pupil[0] == pytest.approx(30)
    trace = read(labs.two_eyes("leftPupil{}", "rightPupil{}".replace("{}", "_{}")), fps=30)
    assert (trace.eye, trace.pupil[0]) == ("left", pytest.approx(30))


def test_each_of_sleaps_tracks_is_a_record(save):
    traces = read_traces(save(labs.sleap(["one", "two"])), ReadOptions(fps=30))
    assert [(trace.record, len(trace.pupil)) for trace in traces] == [("one", 300), ("two", 300)]


ROWS = list(zip(times(60, 30), wave(times(60, 30)).tolist(), strict=True))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (labs.two_eyes("a_{}", "b_{}"), AT_30, "two pupils"),
        (
            labs.two_eyes(),
            {**AT_30, "pupil_column": "pupil_top_r,pupil_left_r,pupil_top_l"},
            "two pupils",
        ),
        (
            labs.deeplabcut(["left_pupil", "right_pupil"], [[9, 9, 1, 300, 9, 1]]),
            AT_30,
            "one point on each eye",
        ),
        (labs.sleap(["", ""]), AT_30, "frame 0 has two instances"),
        (table("time_s,pupil", [row for row in ROWS for _ in "ab"]), {}, "repeat the row before"),
        (table("time_s,pupil", [[t, p + d] for t, p in ROWS for d in (0, 0.3)]), {}, "two eyes"),
        (table("time_s,pupil", [[5, p] for _, p in ROWS]), {}, "same time.*--time-column none"),
        (labs.calendar().replace("09:00:01.000000", "soon"), {}, "line 22.*no date and time"),
        (labs.pupilext(), {"time_column": "none"}, "Give --fps too"),
        (npy(np.array({"pupil": [1.0]})), AT_30, "pickled objects.*Facemap"),
        (npy(np.arange(50.0)), AT_30, "as times do"),
        (npy(np.ones(50))[:-30], AT_30, "cannot be read as a NumPy file"),
        (pickle.dumps([1]), {}, "pickle"),
        (b"PAR1\0\0", {}, "Parquet"),
        (b'{"type": "gaze"}\n', {}, "JSON"),
        (b"\x89HDF\r\n\x1a\n\0", {}, "cannot be read as an HDF5 file"),
        (b"XDF:\x01", {}, "XDF|no stream"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_refusal_names_the_true_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_numpy_columns_and_archives(read, tmp_path):
    trace = read(npy(np.array(ROWS)), time_column="1", pupil_column="2")
    assert_array_equal(np.c_[trace.time_s, trace.pupil], ROWS)
    np.savez(tmp_path / "a.npz", time_ms=[0, 20], area=[5, 6], valid=[True, False], ops={"a": 1})
    trace = read_trace(tmp_path / "a.npz")
    assert_array_equal([trace.time_s, trace.pupil], [[0, 0.02], [5, NAN]])


def test_a_struct_array_of_matlab_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        links = file.create_dataset("eye/Area", (3, 1), h5py.ref_dtype)
        for n, value in enumerate([[[9.0]], [0, 0], [[7.0]]]):
            links[n, 0] = file.create_dataset(f"#refs#/{n}", data=value).ref
        file["#refs#/1"].attrs["MATLAB_empty"] = 1
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_array_equal(read_trace(tmp_path / "a.mat", ReadOptions(fps=1)).pupil, [9, NAN, 7])


@pytest.mark.parametrize("layout", ["table", "fixed"])
def test_deeplabcuts_hdf5_reads_as_its_csv_does(save, tmp_path, layout):
    text = save(labs.two_eyes("pupillé_{}_r"))
    frame = pd.read_csv(text, header=[0, 1, 2], index_col=0)
    frame.to_hdf(tmp_path / "a.h5", key="df_with_missing", format=layout)
    options = ReadOptions(fps=30, eye="right")
    found, right = read_trace(tmp_path / "a.h5", options), read_trace(text, options)
    assert_allclose([found.time_s, found.pupil, found.x], [right.time_s, right.pupil, right.x])


def test_a_program_among_deeplabcuts_column_names_is_not_run(save, tmp_path):
    frame = pd.read_csv(save(labs.two_eyes()), header=[0, 1, 2], index_col=0)
    frame.to_hdf(tmp_path / "a.h5", key="df", format="table")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        makes_a_folder = f"cos\nmkdir\n(V{tmp_path / 'made'}\ntR.".encode()
        file["df/table"].attrs["values_block_0_kind"] = np.bytes_(makes_a_folder)
    with pytest.raises(InputError, match="never run"):
        read_trace(tmp_path / "a.h5", ReadOptions(fps=30))
    assert not (tmp_path / "made").exists()


def test_xdf_puts_the_pupil_and_the_markers_on_one_clock(read):
    channels = [{"label": "confidence"}, {"label": "norm_pos_x"}]
    channels += [
        {"label": f"diameter{n}_{kind}", "type": "Diameter", "unit": unit, "eye": eye}
        for kind, unit in (("2d", "pixels"), ("3d", "mm"))
        for n, eye in enumerate(("right", "left"))
    ]
    samples = [[900 + t, 0.1 if t == 1 else 1, 0.5, 30, 31, p, p + 1] for t, p in ROWS]
    streams = (
        ("eeg", "EEG", [{"label": "Cz"}], 0, [[900, 1], [901, 2]]),
        ("pupil_capture", "Gaze", channels, 500, samples),
        ("task", "Markers", [{"label": "marker"}], -70, [[901.5, "tone"]]),
    )
    trace = read(labs.xdf(*streams), eye="right")
    assert_allclose(trace.time_s, times(60, 30), atol=2e-6)
    assert_array_equal(trace.pupil, [NAN if t == 1 else p for t, p in ROWS])
    assert (trace.unit, trace.messages) == ("mm", (Message(1.5, "tone"),))
    assert read(labs.xdf(*streams), eye="left", unit="px").pupil[0] == 31
    assert "not closed properly" in read(labs.xdf(*streams, closed=False)).notes[-1]
    with pytest.raises(InputError, match="eeg has Cz"):
        read(labs.xdf(streams[0]))


def test_nwb_gives_millimetres_on_the_sessions_clock(tmp_path):
    nwb = pynwb.NWBFile("d", "i", datetime.datetime(2024, 3, 1, tzinfo=datetime.timezone.utc))
    timing = {"starting_time": 12.0, "rate": 10.0}
    series = [
        pynwb.TimeSeries(
            name="pupil_diameter", data=[35, 0, 40], unit="meters", conversion=1e-4, **timing
        ),
        pynwb.TimeSeries(name="pupil_x", data=[1, 2, 3], unit="pixels", **timing),
        pynwb.TimeSeries(name="other", data=[4, 5, 6], unit="mm^2", **timing),
    ]
    nwb.add_acquisition(pynwb.behavior.PupilTracking(time_series=series))
    nwb.add_trial(start_time=12.1, stop_time=13.0)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as file:
        file.write(nwb)
    trace = read_trace(tmp_path / "a.nwb")
    assert_allclose([trace.time_s, trace.pupil], [[12, 12.1, 12.2], [3.5, NAN, 4]])
    assert (trace.unit, trace.measure, trace.messages) == ("mm", "diameter", ((12.1, "trial"),))
    other = read_trace(tmp_path / "a.nwb", ReadOptions(pupil_column="other"))
    assert (list(other.pupil), other.measure) == ([4, 5, 6], "area")


def test_an_exported_nwb_file_reads_back(tmp_path):
    from tests.analysis.made import markers, oddball, save_recording

    folder = save_recording(tmp_path / "in", oddball(0, rate_hz=10), markers())
    assert pupilbox("export", folder, "--format", "nwb", "--out", tmp_path / "a.nwb").exit_code == 0
    found, right = read_trace(tmp_path / "a.nwb"), read_trace(folder)
    assert_allclose([found.time_s, found.pupil], [right.time_s, right.pupil], rtol=1e-6)
    assert list(found.messages) == [(event.time_s, event.detail) for event in markers()]
    assert found.unit == right.unit
