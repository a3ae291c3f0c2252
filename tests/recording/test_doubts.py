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


def said(trace, words):
    return [note for note in trace.notes if words in note]


def by_eye(make, header="time_s,eye,pupil,event"):
    """`make` gives the rows of one moment, from its number, its time and its true size."""
    return table(header, [row for n, t in enumerate(TIME_S) for row in make(n, t, wave(t))])


@pytest.mark.parametrize("count", [2, 25])
def test_a_short_change_of_the_tracked_eye_is_noted(read, count):
    right = range(100, 100 + count)
    wide = rows("time_s,left,right", lambda n, t, p: [t, "", p] if n in right else [t, p, ""])
    long = by_eye(lambda n, t, p: [[t, "LR"[n in right], p, ""]])
    starts = {0: "START 0 LEFT\n", right.start: "START 0 RIGHT\n", right.stop: "START 0 LEFT\n"}
    asc = "".join(f"{starts.get(n, '')}{20 * n} 1.0 1.0 {900 + n}.0 ...\n" for n in range(300))
    for text in (wide, long, asc):
        assert said(read(text), f"in {count} samples between 2.0 and")


def test_a_short_block_of_one_eye_among_two_is_noted_and_a_blink_is_not(read):
    text = by_eye(lambda n, t, p: [[t, e, p, ""] for e in ("R" if n in BLINK else "LR")])
    assert said(read(text, eye="left"), "in 30 samples")
    blink = rows("time_s,left,right", lambda n, t, p: [t, p * (n not in BLINK), p * (n != 110)])
    assert read(blink, eye="left").notes == ()


@pytest.mark.parametrize("late_s", [0, 0.008])
def test_events_on_either_eyes_rows_are_read_once(read, late_s):
    def moment(n, t, p):
        held = "cue" * (n in BLINK)
        yield [t, "left", p, {50: "a", 200: "c"}.get(n, held)]
        yield [t + late_s, "right", p + 1, {75: "b", 200: "c"}.get(n, held)]
        yield from [[t + 0.01, "", "", "d"]] * (n == 250)

    trace = read(by_eye(moment))
    assert trace.messages == ((1, "a"), (1.5 + late_s, "b"), (2, "cue"), (4, "c"), (5.01, "d"))
    assert (len(trace.pupil), lost(trace)) == (300, [])


def test_a_held_label_goes_on_across_a_change_of_eye(read):
    text = by_eye(lambda n, t, p: [[t, "LR"[n in BLINK], p, "ab"[110 <= n < 200]]])
    assert read(text).messages == ((0, "a"), (2.2, "b"), (4, "a"))


def test_the_other_eyes_events_stay_with_their_record(read):
    def moment(n, t, p):
        for eye in "LR" if n < 200 else "R":
            yield [n // 100, f"10:00:{n % 100 / 50:05.2f}", eye, p, "go" * ((n, eye) == (150, "R"))]

    text = by_eye(moment, "trial,time,eye,pupil,event")
    first, second = (read(text, eye="left", record=record) for record in "01")
    assert (first.messages, second.messages) == ((), ((1, "go"),))
    assert said(first, "only the other eye were left out: 2")


def test_daylight_saving_in_stamps_with_no_zone(read):
    def stamped(before, after, zones=("", "")):
        def row(n, t, p):
            clock = f"{before}:{57 + t:05.2f}" if t < 3 else f"{after}:{t - 3:05.2f}"
            return [f"2024-03-31 {clock}{zones[t >= 3]}", p]

        return read(rows("time,pupil", row))

    assert said(stamped("01:59", "03:00"), "skip an hour, 3.0 s after")
    assert said(stamped("01:55", "03:02"), "daylight saving")
    assert not said(stamped("11:55", "13:02"), "daylight saving")
    assert not said(stamped("01:59", "03:00", "ZZ"), "daylight saving")
    assert_allclose(stamped("01:59", "03:00", ("+01:00", "+02:00")).time_s, TIME_S, atol=2e-6)
    with pytest.raises(InputError, match="daylight saving ends"):
        stamped("02:59", "02:00")


@pytest.mark.parametrize(("code", "size"), [(9999, 4), (9999, 5000), (99.9, 4), (1234567, 4)])
def test_a_code_for_a_lost_size(read, code, size):
    trace = read(rows("time_s,pupil", lambda n, t, p: [t, code if n in BLINK else wave(t, size)]))
    assert lost(trace) == list(BLINK)
    assert said(trace, "30 of its sizes are")


def test_an_eye_that_has_only_codes_is_not_chosen(read):
    assert read(rows("time_s,left,right", lambda n, t, p: [t, 9999, p])).eye == "right"


def test_a_true_area_of_9999_is_kept(read):
    trace = read(rows("time_s,area", lambda n, t, p: [t, 9950 + n // 4]))
    assert (lost(trace), trace.notes, (trace.pupil == 9999).sum()) == ([], (), 4)
    trace = read(rows("time_s,area", lambda n, t, p: [t, 9999 if n in BLINK else 9000 + n]))
    assert lost(trace) == []
    assert said(trace, "30 of its sizes jump to exactly 9999")


@pytest.mark.parametrize("every", [(1, 3, 1), (3, 1, 1), (1, 1, 2), (2, 4, 4)])
def test_filler_rows_in_some_blocks(read, every):
    due = [n for n in range(300) if n % 100 % every[n // 100] == 0]
    blinks = [*range(40, 52), *range(240, 252)]
    trace = read(rows("time_s,pupil", lambda n, t, p: [t, p * (n in due and n not in blinks)]))
    assert_allclose(trace.time_s, np.array(due) / 50)
    assert [due[row] for row in lost(trace)] == [n for n in blinks if n in due]
    assert said(trace, "its rate changes")


def test_sizes_lost_by_chance_are_no_filler_rows(read):
    seen = np.random.default_rng(0).random(5000) < 0.5
    trace = read(table("time_s,pupil", [[n / 50, wave(n / 50) * ok] for n, ok in enumerate(seen)]))
    assert lost(trace) == list(np.flatnonzero(~seen))


@pytest.mark.parametrize(("mark", "quote"), [(" ", '"'), ("\t", '"'), (",", '"'), (" ", "")])
def test_rs_row_names_are_skipped(read, tmp_path, mark, quote):
    def written(names, cells):
        lines = [[f"{quote}{name}{quote}" for name in names]]
        lines += [[f"{quote}{n}{quote}", *map(str, row)] for n, row in enumerate(cells, 1)]
        return "".join(mark.join(line) + "\n" for line in lines)

    trace = read(written(["time", "pupil"], [[t, "NA" if t == 1 else wave(t)] for t in TIME_S]))
    assert_allclose(trace.time_s, TIME_S)
    assert (trace.pupil[0], lost(trace)) == (4, [50])
    (tmp_path / "b").write_text(written(["onset", "duration"], [[5, 2], [9, 2], [14, 1]]))
    assert read_onsets(tmp_path / "b").onset_s.tolist() == [5, 9, 14]


@pytest.mark.parametrize("mark", [",", "\t"])
def test_a_cell_too_many_is_not_taken_for_a_row_name(read, mark):
    with pytest.raises(InputError, match="more cells"):
        read(table("time_ms,pupil", [[n, 4, 25] for n in range(1, 50)], mark))


def test_sleap_without_scores(read):
    cells = [line.split(",") for line in labs.sleap().splitlines()]
    kept = [column for column, name in enumerate(cells[0]) if "score" not in name]
    trace = read("".join(",".join(row[c] for c in kept) + "\n" for row in cells), fps=30)
    assert trace.format == "sleap"
    assert_allclose(trace.pupil, read(labs.sleap(), fps=30).pupil)


def test_our_own_table_has_no_codes_for_a_lost_size(read):
    text = rows("time_s,frame,valid,pupil", lambda n, t, p: [t, n, 1, 99 if n in BLINK else p])
    assert lost(read(text, format="pupilbox")) == []
