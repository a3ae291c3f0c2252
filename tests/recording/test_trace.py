"""Plain tables and our own recordings."""

import contextlib
import gzip
import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from appliance.core import textfile
from appliance.core.errors import InputError
from appliance.core.events import Event, Sample
from appliance.core.trace import Light
from appliance.recording import format as layout
from appliance.recording.trace import ReadOptions, read_trace, read_traces
from appliance.recording.writer import RecordingWriter
from tests.support import ROOT, armed, assert_refused, pupilbox, virtual_daemon

CLEAN = "time_s,pupil\n10.0,3.5\n10.5,\n11.0,0\n11.5,4.25\n"
# With no time in it: it is part of test names, on which parallel workers must agree.
GZIPPED = gzip.compress(CLEAN.encode(), mtime=0)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_trace(tmp_path / "t.csv", ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        GZIPPED,
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",\n", ",NaN\n").replace(",", "   ").replace("\n", "\r"),
        ("Maus 7, Tag 2 (früh)\n\n" + CLEAN.upper() + ",\n").encode("cp1252"),
        "Pupil size\nSubject,7\n" + CLEAN.replace("\n11.0", "\n\n# a note\n11.0"),
        'pupil,Time (ms)\n"3,5",10000\n#N/A,10500\n-1,11000\n"4,25",11500',
    ],
)
def test_a_table_as_people_save_it(read, text):
    trace = read(text)
    assert list(trace.time_s) == [10, 10.5, 11, 11.5]
    assert_array_equal(trace.pupil, [3.5, np.nan, np.nan, 4.25])
    assert (trace.unit, trace.measure) == ("unknown", "unknown")


@pytest.mark.parametrize(
    ("header", "options", "step_s", "facts"),
    [
        ("time_ms,diameter_mm", {}, 0.02, ("mm", "diameter", "unknown")),
        ("Timestamp [µs],Pupil Area [px²]", {}, 0.00002, ("px", "area", "unknown")),
        ("time,pupil\nms,mm", {}, 0.02, ("mm", "diameter", "unknown")),
        ("timeMs,RightPupil", {}, 0.02, ("unknown", "unknown", "right")),
        ("time,size", {"time_unit": "ms", "measure": "area"}, 0.02, ("unknown", "area", "unknown")),
        ("a,b", {"time_column": "A", "pupil_column": "2", "time_unit": "s"}, 20, ("unknown",) * 3),
        ("frame,pupil", {"fps": 50}, 0.4, ("unknown",) * 3),
        ("note,pupil", {"fps": 50}, 0.02, ("unknown",) * 3),
        ("", {"time_column": "1", "pupil_column": "2", "time_unit": "ms"}, 0.02, ("unknown",) * 3),
    ],
)
def test_columns_by_name_or_by_option(read, header, options, step_s, facts):
    trace = read(f"{header}\n0,5\n20,6\n40,7\n", **options)
    assert_allclose(trace.time_s, [0, step_s, 2 * step_s])
    assert list(trace.pupil) == [5, 6, 7]
    assert (trace.unit, trace.measure, trace.eye) == facts


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time_s,b\n1,2\n", {}, "--pupil-column one of: time_s, b"),
        ("1,2\n3,4\n", {}, "no header row"),
        ("", {}, "empty"),
        ("time_s,pupil\n", {}, "no samples"),
        (CLEAN + "11.0,4\n", {}, "line 6: the time must rise"),
        (CLEAN + "12,big\n", {}, "line 6: 'big'"),
        (CLEAN + "12,inf\n", {}, "line 6: 'inf'"),
        (CLEAN + "12,4_1\n", {}, "line 6: '4_1'"),
        (CLEAN + ",4\n", {}, "line 6: time_s is empty"),
        (CLEAN + "12,4,5\n", {}, "line 6: more cells"),
        (CLEAN + '12,"4\n13,4\n', {}, "line 6.*quotation"),
        (CLEAN + '12,"3,980"\n', {}, "line 6.*thousands"),
        ("time_ms\tpupil\n0\t3,980\n", {}, "line 2.*thousands"),
        ("time_s,pupil\n1,0\n", {}, "no valid sample"),
        ("time,pupil\n0,4\n1,4\n2,4\n", {}, "--time-unit"),
        (CLEAN, {"time_unit": "ms"}, "'time_s' is in s"),
        ("frame,pupil\n0,4\n", {}, "--fps"),
        ("pupil\n4\n\n5\n", {"fps": 10}, "line 3.*lost sample"),
        ("time_s,area,diameter\n0,12,4\n", {}, "any of area, diameter"),
        ("time_s,pupil,Pupil\n0,12,4\n", {}, "two columns"),
        ("time_s,area\n0,12\n", {"measure": "diameter"}, "as area, not diameter"),
        ("time_s,left_pupil\n0,12\n", {"eye": "right"}, "as left, not right"),
        (CLEAN, {"record": "3"}, "no record '3'"),
        (b"PK\x03\x04\0\0", {}, "spreadsheet"),
        (b"\x01\0\0\0\x02\x03", {}, "not a text file"),
        (GZIPPED[:-9], {}, "damaged gzip"),
    ],
)
def test_a_wrong_or_ambiguous_table_names_the_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_the_better_eye_is_read_and_named_unless_one_is_chosen(read, caplog):
    text = "time,left,right,x_left,y_left,x_right,y_right\n0,,5,1,2,3,4\n0.01,4,6,1,2,3,4\n"
    assert (read(text).eye, read(text).x[0]) == ("right", 3)
    assert "the right was read" in caplog.text
    left = read(text, eye="left")
    assert (left.pupil[1], left.x[0], left.notes) == (4, 1, ())


def test_rows_of_two_eyes_are_never_mixed(read):
    text = "time_s,eye,pupil\n0,L,4\n0.01,R,6\n0.02,L,\n0.03,R,7\n"
    assert (read(text).eye, list(read(text).pupil)) == ("right", [6, 7])
    assert list(read(text, eye="left").time_s) == [0, 0.02]
    with pytest.raises(InputError, match="several eyes"):
        read("time_s,eye_id,pupil\n0,0,4\n0.01,1,6\n")


def test_trials_whose_time_starts_again_are_records(read, tmp_path):
    text = "trial,time_s,pupil,valid\na,0,4,1\na,1,5,0\nb,0,6,TRUE\nb,1,7,1\n"
    assert list(read(text, record="b").pupil) == [6, 7]
    assert np.isnan(read_traces(tmp_path / "t.csv")[0].pupil[1])
    with pytest.raises(InputError, match=r"2 records: a, b.*--record"):
        read(text)
    assert len(read("trial,time_s,pupil\na,0,4\nb,1,5\n").pupil) == 2


def test_gaze_and_speed(shared):
    gaze = read_trace(shared / "data/golden/arousal_run1.csv.gz")
    assert (gaze.x[0], gaze.y[0], gaze.gaze_unit) == (-1.3674, -1.5062, "deg")
    assert read_trace(shared / "data/traces/mouse/capulet_m1.csv.gz").speed.any()


@given(
    sizes=st.lists(st.none() | st.floats(0.01, 1e5), min_size=1, max_size=8).filter(any),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_every_digit_survives_any_dialect(tmp_path_factory, sizes, marks, encoding, newline):
    rows = [f"{n / 4}{marks[0]}{size or ''}".replace(".", marks[1]) for n, size in enumerate(sizes)]
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes(newline.join([f"time_s{marks[0]}pupil", *rows]).encode(encoding))
    assert [sample.pupil for sample in read_trace(path).samples()] == sizes


@given(st.text("aé\r\n\u2028€"), st.sampled_from(["utf-8-sig", "utf-16"]))
def test_text_is_the_same_wherever_a_block_ends(tmp_path_factory, text, encoding):
    path = tmp_path_factory.getbasetemp() / "blocks.txt"
    path.write_bytes(text.encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(textfile, "_BLOCK_BYTES", 5)
        lines = list(textfile.read_lines(path, 1))
    assert "".join(lines) == text.replace("\r\n", "\n").replace("\r", "\n")
    assert all(line.index("\n") == len(line) - 1 for line in lines[:-1])


def test_a_file_over_the_limit_is_refused(tmp_path):
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"1\n" * 600_000))
    with pytest.raises(InputError, match="limit of 1 MB"):
        textfile.read_text(tmp_path / "t.gz", 1)
    (tmp_path / "t.gz").write_bytes(gzip.compress(CLEAN.encode() + b"\n" * 30_000_000, 1))
    with pytest.raises(InputError, match="limit of 30,000,000 lines"):
        read_trace(tmp_path / "t.gz")


@contextlib.contextmanager
def recording(folder, columns=(), **about):
    about = {"pupil_unit": "mm", "pupil_measure": "diameter", **about}
    with RecordingWriter(folder, about, layout.SAMPLE_COLUMNS + columns) as writer:
        yield writer


def test_a_live_recording_gives_back_what_the_detector_saw(clock, tmp_path, monkeypatch):
    from appliance.phase.decider import Decider

    seen, step = [], Decider.step
    monkeypatch.setattr(Decider, "step", lambda d, s, *now: seen.append(s) or step(d, s, *now))
    with armed(virtual_daemon(clock), tmp_path / "r") as daemon:
        daemon.run(1)
    back = list(read_trace(tmp_path / "r").samples())
    assert len(back) > 20
    assert [(s.pupil, s.frame, s.x, s.y) for s in back] == [
        (s.pupil, s.frame, s.x, s.y) for s in seen
    ]


def test_a_trackers_recording_cut_by_a_power_failure(tmp_path):
    seen = [Sample(0.1, 1 / 3, 4, 0.7, -2.0, 1.5), Sample(0.2, None, 7, speed=0.0)]
    with recording(tmp_path, ("gaze_x", "gaze_y", "speed")) as writer:
        for sample in seen:
            extra = {"x": sample.x, "y": sample.y, "speed": sample.speed}
            writer.samples.add(layout.sample_cells(sample, 0) + layout.extra_cells(extra, extra))
        detail = json.dumps({"trial": 2, "condition": "blue", "duration_s": 1, "protocol": "p"})
        writer.events.add(layout.event_cells(Event(0.15, "light", detail=detail), 0))
    header = tmp_path / "recording.json"
    header.write_text(header.read_text().replace('"complete": true', '"complete": false'))
    with (tmp_path / "samples.csv").open("ab") as file:
        file.write(b"0.3,8,1,0.\0\0\0")
    for source in (tmp_path, tmp_path / "samples.csv"):
        trace = read_trace(source)
        assert list(trace.samples()) == seen
        assert (trace.unit, trace.lights) == ("mm", (Light(0.15, 1.0, "blue", "p", 2),))
        assert "incomplete" in trace.notes[0]
    header.write_text("{")
    assert list(read_trace(tmp_path).samples()) == seen


def test_a_rejected_fit_gives_no_position(read):
    text = "time_s,frame,valid,pupil,center_x_px,center_y_px\n0,0,1,9,1,2\n0.1,1,0,,3,4\n"
    assert list(read(text).samples()) == [Sample(0, 9, 0, 1, 2), Sample(0.1, None, 1)]


def test_stills_are_no_trace(tmp_path):
    with recording(tmp_path / "r", stills=True) as writer:
        writer.samples.add(layout.sample_cells(Sample(0, 4.0), 0))
    result = pupilbox("replay", tmp_path / "r", "--profile", "human", "--out", tmp_path / "o")
    assert_refused(result, "unrelated stills", "--fps")
    assert not (tmp_path / "o").exists()


def test_replay_takes_the_flags_and_needs_no_optional_library(tmp_path):
    (tmp_path / "t.csv").write_text("when,big\n" + "".join(f"{n}00,4\n" for n in range(1, 9)))
    flags = "--time-column when --time-unit ms --pupil-column big --unit mm"
    program = f"""
import sys
sys.modules.update(dict.fromkeys(["pandas", "matplotlib", "h5py", "eyelinkio"]))
from appliance.cli.__main__ import cli
for words in ("t.csv --out a {flags}", "a --out b"):
    cli(["replay", "--profile", "human", *words.split()], standalone_mode=False)
"""
    subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env={"PYTHONPATH": ROOT}, check=True
    )
    trace = read_trace(tmp_path / "b")
    assert (trace.time_s[0], trace.time_s[-1], trace.unit) == (0.1, 0.8, "mm")
