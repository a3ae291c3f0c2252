"""Layouts that could be read wrongly with no word: each is read rightly, noted or refused."""

import datetime
import io

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from appliance.core.errors import InputError
from appliance.recording.onsets import read_onsets
from appliance.recording.trace import ReadOptions, read_trace, read_traces
from tests.recording import laboratories as labs
from tests.recording.laboratories import table, times, wave

TIME_S = times(300, 50)
BLINK = range(100, 130)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(tmp_path / "a", ReadOptions(**options))

    return read


def rows(header, make, mark=","):
    """`make` gives a row's cells from its number, its time and its true size."""
    return table(header, [make(n, t, wave(t)) for n, t in enumerate(TIME_S)], mark)


def lost(trace):
    return list(np.flatnonzero(np.isnan(trace.pupil)))


def mat(**variables):
    savemat(file := io.BytesIO(), variables)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "stamp", "options"),
    [
        ("Time (min)", lambda t: f"{t / 60:.9f}", {}),
        ("timestamp", lambda t: round(17e11 + 1000 * t), {}),
        ("timestamp", lambda t: 1000 * t, {"fps": 50}),
        ("time", lambda t: f"0 days 00:00:{t:05.2f}", {}),
        ("time", lambda t: f"{(3597 + t) // 60 % 60:02.0f}:{(3597 + t) % 60:05.2f}", {}),
    ],
)
def test_a_clock_is_read_in_its_true_unit(read, name, stamp, options):
    time_s = read(rows(f"{name},pupil", lambda n, t, p: [stamp(t), p]), **options).time_s
    assert_allclose(time_s - time_s[0], TIME_S, atol=2e-6)


@pytest.mark.parametrize(
    "layout", ["%d-%b-%Y %H:%M:%S.%f", "%Y%m%dT%H%M%S.%f", "%Y-%m-%d_%H-%M-%S.%f"]
)
def test_other_calendars_run_on_into_a_new_month(read, layout):
    stamps = labs.calendar(layout, datetime.datetime(2024, 2, 29, 23, 59, 55))
    assert_allclose(read(stamps.replace("Timestamp", "Date")).time_s, times(200, 20), atol=2e-6)


def test_stamps_that_a_spreadsheet_cut_to_minutes(read):
    cells = [[f"01/03/2024 09:{t // 60:02.0f}", wave(t)] for t in times(2400, 10)]
    assert_allclose(read(table("time,pupil", cells)).time_s, times(2400, 10), atol=1e-3)


def test_eprimes_whole_seconds_are_not_its_clock(read):
    header = "TETTime,TimestampSec,DiameterPupilLeftEye,ValidityLeftEye"
    trace = read(rows(header, lambda n, t, p: [14e11 + 1000 * t, int(t), p, 4 * (n in BLINK)]))
    assert_allclose(trace.time_s - 14e8, TIME_S, atol=2e-6)
    assert (lost(trace), trace.eye) == (list(BLINK), "left")


@pytest.mark.parametrize(
    "content",
    [
        rows("elapsed_time_ms,pupil", lambda n, t, p: [1000 * t, p]),
        mat(eye={"area": wave(TIME_S)}, time=TIME_S),
        mat(pupil=wave(TIME_S), fs=50),
    ],
    ids=["table", "struct", "rate"],
)
def test_any_clock_that_disagrees_with_fps_gives_both_rates(read, content):
    (note,) = read(content, fps=30).notes
    assert "30 Hz of --fps" in note
    assert "gives 50 Hz" in note
    assert not read(content, fps=50).notes


def test_frames_that_a_counter_skips_are_a_gap(read):
    trace = read(rows("FrameID,pupil", lambda n, t, p: [700 + n + 50 * (n > 99), p]), fps=50)
    assert_allclose(trace.time_s[[0, 99, 100]], [0, 1.98, 3])


def test_a_clock_that_starts_again_in_each_block(read, tmp_path):
    text = rows("block,time,session_time,pupil", lambda n, t, p: [n // 100, n % 100 / 50, t, p])
    (tmp_path / "b.csv").write_text(text)
    assert [trace.record for trace in read_traces(tmp_path / "b.csv")] == ["0", "1", "2"]
    with pytest.raises(InputError, match="--time-column one of: session_time"):
        read(text.replace("block", "run"))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("PupilFound", "True", "False"),
        ("data_valid", "T", "F"),
        ("is_missing", 0, 1),
        ("eye_closed", "FAUX", "VRAI"),
        ("Category Left", "Fixation", "Blink"),
    ],
)
def test_more_flags_of_a_held_size(read, name, good, bad):
    text = rows(f"time_s,pupil_left,{name}", lambda n, t, p: [t, p, bad if n in BLINK else good])
    assert lost(read(text)) == list(BLINK)


@pytest.mark.parametrize(
    ("header", "make", "words"),
    [
        ("pupil,detected", lambda n, p: [p, int(n not in BLINK)], "detected was not used"),
        ("pupil,confidence", lambda n, p: [p, int(n not in BLINK)], "30 of its sizes have a conf"),
        ("pupil,stimulus", lambda n, p: [p, "face"], "stimulus, name one with --event-column"),
        ("pupil,ttl", lambda n, p: [p, 0.01 * (n % 5)], "holds a signal"),
        ("size,PD", lambda n, p: [12, p], "always 12"),
        ("pupil,eye", lambda n, p: [p + n % 2, n % 2], "alternate between two sizes"),
    ],
)
def test_what_may_be_misread_is_noted(read, header, make, words):
    trace = read(rows(f"time_s,{header}", lambda n, t, p: [t, *make(n, p)]))
    assert (len(trace.notes), lost(trace), trace.messages) == (1, [], ())
    assert words in trace.notes[0]


@pytest.mark.parametrize("word", ["#NV", "-1.#IND", "-nan(ind)"])
def test_other_spellings_of_nan(read, word):
    assert lost(read(rows("time_s,pupil", lambda n, t, p: [t, word if n == 7 else p]))) == [7]


def tracked(places):
    """Each point is its centre and its spoke."""
    frames = ([c + wave(t, 10) * spoke for c, spoke in places.values()] for t in TIME_S)
    return labs.deeplabcut(places, [[v for z in f for v in (z.real, z.imag, 1)] for f in frames])


def test_two_eyes_that_lie_close_are_told_by_their_names(read):
    eyes = {"L": 100 + 0j, "R": 160 + 0j}
    places = {f"{e}_pupil{n}": (c, 1j**n) for e, c in eyes.items() for n in range(4)}
    assert_allclose(read(tracked(places), fps=50).pupil, wave(TIME_S, 20), atol=1e-3)
    sides = {"top_left": -1 - 1j, "top_right": 1 - 1j, "low_left": -1 + 1j, "low_right": 1 + 1j}
    one = read(tracked({name: (0j, z / abs(z)) for name, z in sides.items()}), fps=50)
    assert_allclose(one.pupil, wave(TIME_S, 20), atol=1e-3)


@pytest.mark.parametrize(
    ("places", "words"),
    [
        ({"pupil_L": (100 + 0j, 1), "pupil_R": (400 + 0j, 1)}, "keep their distance"),
        ({"pupil_top": (0j, -1j), "pupil_left": (0j, -1)}, "do not lie opposite"),
    ],
)
def test_two_points_that_give_no_diameter(read, places, words):
    with pytest.raises(InputError, match=words):
        read(tracked(places), fps=50)


@pytest.mark.parametrize("time", ["time_ms", "Recording timestamp"])
@pytest.mark.parametrize(
    ("labelled", "onset_s"), [(range(105, 115), 2.1), ([*range(50, 100), *range(130, 160)], 1)]
)
def test_a_blink_does_not_multiply_a_held_label(read, time, labelled, onset_s):
    def row(n, t, p):
        return [1000 * t, "" if n in BLINK else p, "cue" * (n in labelled)]

    trace = read(rows(f"{time},pupil,event", row))
    assert (trace.messages, lost(trace)) == (((onset_s, "cue"),), list(BLINK))


@pytest.mark.parametrize("idle", [-1, 255, "no_event"])
def test_an_idle_code_is_no_event(read, idle):
    text = rows("time_s,pupil,trig", lambda n, t, p: [t, p, 7.0 if n == 50 else idle])
    assert read(text).messages == ((1, "7"),)
    rare = rows("time_s,pupil,trig", lambda n, t, p: [t, p, idle if n == 50 else 0])
    assert read(rare).messages == ((1, str(idle)),)


def test_a_message_between_two_samples_is_no_lost_sample(read):
    trace = read(rows("time_s,pupil,msg", lambda n, t, p: [t, p, "\n1.007,,go" * (n == 50)]))
    assert (len(trace.pupil), lost(trace), trace.messages) == (300, [], ((1.007, "go"),))


def test_triggers_in_vectors_and_channels(read):
    codes = 5 * (np.arange(300) // 10 == 5)
    assert read(mat(time=TIME_S, pupil=wave(TIME_S), trigger=codes)).messages == ((1, "5"),)
    samples = np.c_[np.add(TIME_S, 900), wave(TIME_S), codes].tolist()
    eye = "eye", "Gaze", [{"label": "pupil"}, {"label": "trigger"}], 0, samples
    port = "port", "Triggers", [{"label": "code"}], 0, [[902, 3]]
    assert read(labs.xdf(eye, port)).messages == ((1, "5"), (2, "3"))


def test_nwb_with_pixels_called_metres_and_a_table_of_stimuli(read):
    with h5py.File(file := io.BytesIO(), "w") as tree:
        tree.attrs["nwb_version"] = "2.6.0"
        tree["acquisition/pupil_diameter/timestamps"] = TIME_S
        tree["acquisition/pupil_diameter/data"] = wave(TIME_S, 40)
        tree["acquisition/pupil_diameter/data"].attrs["unit"] = "meters"
        tree["intervals/flashes/start_time"], tree["intervals/invalid_times/start_time"] = [2], [3]
    trace = read(file.getvalue())
    assert (trace.pupil[0], trace.unit, trace.messages) == (40, "unknown", ((2, "flashes"),))
    assert "No pupil is as large" in trace.notes[0]


def test_trials_name_the_columns_that_are_not_used(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("stim_onset,cond,rt,dur\n5,a,0.4,2\n9,b,miss,2\n")
    trials = read_onsets(tmp_path / "a.csv")
    assert (trials.onset_s.tolist(), trials.condition.tolist()) == ([5, 9], ["a", "b"])
    assert "line 3: 'miss' is not a number" in caplog.text
    assert "dur was not read as duration_s" in caplog.text


def test_a_row_of_units_may_hold_units_that_are_not_known(read, tmp_path):
    trace = read("time,pupil,light\nms,mm,lux\n0,4,9\n20,5,9\n")
    assert (list(trace.time_s), trace.unit) == ([0, 0.02], "mm")
    (tmp_path / "a.csv").write_text("onset,cond,level\n(s),(name),(dB)\n5.5,a,60\n")
    assert read_onsets(tmp_path / "a.csv").onset_s.tolist() == [5.5]


def test_a_number_too_wide_for_its_column_is_no_comment(read):
    assert len(read("time_s,pupil\n0,4\n########\n0.02,5\n").pupil) == 2
    with pytest.raises(InputError, match="line 3: '########' is not a number"):
        read("time_s,pupil\n0,4\n########,4\n0.04,5\n")


def test_a_line_that_never_moves_is_no_event(read):
    assert read(rows("time_s,pupil,TTL1", lambda n, t, p: [t, p, 1])).messages == ()


def test_frames_that_sleap_left_out_are_counted(read):
    lines = labs.sleap().splitlines(keepends=True)
    trace = read("".join(lines[:101] + lines[131:]), fps=30)
    assert "30 frames have no row" in trace.notes[-1]


def test_one_eye_of_our_own_table_raises_no_doubt(read):
    text = rows("time_s,frame,valid,pupil,pupil_left", lambda n, t, p: [t, n, 1, p, p])
    assert read(text, pupil_column="pupil_left").notes == (
        "Left and right are the sides of the picture.",
    )
