import csv
import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from appliance.cli.__main__ import cli
from appliance.core.errors import InputError
from appliance.core.events import Event, Sample
from appliance.recording.edge_file import read_edges
from appliance.recording.format import SAMPLE_COLUMNS, event_cells, sample_cells
from appliance.recording.writer import RecordingWriter
from pupilbox.analysis import read_source
from pupilbox.traces import ReadOptions, read_trace
from tests.support import ROOT, pupilbox

RNG = np.random.default_rng(0)
SYNC_S = np.cumsum(RNG.uniform(0.5, 1.5, 40))
CAPTURE_S = np.arange(1200) / 30
FRAME_S = CAPTURE_S + 0.004 + RNG.exponential(0.0005, 1200)
LOST = [0, 1, 600, 1199]


def other(time_s):
    return 1234.5 + time_s * (1 + 50e-6)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """As with an Arduino: each pulse began 3 ms after it was asked for. Four rows are lost."""
    folder = tmp_path_factory.mktemp("align") / "recording"
    with RecordingWriter(folder, {}, SAMPLE_COLUMNS) as writer:
        asked = [(time_s, "sync", "line", None, None) for time_s in SYNC_S]
        for frame, (capture_s, time_s) in enumerate(zip(CAPTURE_S, FRAME_S, strict=True)):
            if frame not in LOST:
                writer.samples.add(sample_cells(Sample(capture_s, 3.0, frame), 0))
            if frame not in LOST[:2]:
                asked.append((time_s, "frame", "strobe", capture_s, frame))
        for time_s, kind, *rest in sorted(asked, key=lambda each: each[0]):
            writer.events.add(event_cells(Event(time_s - 0.003, kind, True, "", *rest), 0))
            writer.events.add(event_cells(Event(time_s, "pulse", True, "", *rest), 0))
    return folder


def run(*arguments):
    return CliRunner().invoke(cli, ["align", *map(str, arguments)])


def saved(path, values):
    np.savetxt(path, values, "%.6f")
    return path


def column(path, name):
    with path.open() as file:
        return [row[name] for row in csv.DictReader(file)]


def test_samples_and_events_get_the_other_clock_and_the_recording_is_kept(recording, tmp_path):
    before = {path: path.read_bytes() for path in recording.iterdir()}
    edges_s = np.r_[other(np.delete(SYNC_S, [0, 17, 18])), 1240.123, 1250.5]
    edges, out = saved(tmp_path / "e.txt", np.ceil(edges_s * 30000)), tmp_path / "out"
    result = run(recording, edges, "--rate", 30000, "--out", out, "--json")
    summary = json.loads(result.output)
    assert (summary["pulses"], summary["edges"], summary["matched"]) == (40, 39, 37)
    assert summary["drift_ppm"] == pytest.approx(50, abs=1)
    knots = np.array(json.loads((out / "alignment.json").read_text())["map"])
    for name in ("samples.csv", "events.csv"):
        own_s, other_s = (
            np.array(column(out / name, c), float) for c in ("time_s", "aligned_time_s")
        )
        assert len(own_s) == len(column(recording / name, "time_s"))
        assert other_s == pytest.approx(other(own_s), abs=1e-4)
        assert np.interp(own_s, *knots.T) == pytest.approx(other_s, abs=3e-6)
    rows = zip(*(column(out / "edges.csv", name) for name in ("line", "status")), strict=True)
    assert [line for line, status in rows if status == "extra"] == ["38", "39"]
    for taken in (out, recording):
        assert run(recording, edges, "--rate", 30000, "--out", taken).exit_code == 2
    assert {path: path.read_bytes() for path in recording.iterdir()} == before


@pytest.mark.parametrize("with_train", [False, True])
def test_pulses_that_lack_a_frame_are_named(recording, tmp_path, with_train):
    files = [saved(tmp_path / "frames.txt", other(FRAME_S))]
    if with_train:
        files = [saved(tmp_path / "sync.txt", other(SYNC_S)), "--frame-edges", *files]
    result = run(recording, *files, "--out", tmp_path / "out")
    assert "No frame    edges 1-2, 601, 1200\n" in result.output
    table = tmp_path / "out" / ("frame_edges.csv" if with_train else "edges.csv")
    assert column(table, "frame")[:4] == ["", "", "2", "3"]
    assert column(table, "status").count("no frame") == len(LOST)


def test_edges_in_the_wrong_unit_are_refused_and_nothing_is_written(recording, tmp_path):
    edges = saved(tmp_path / "e.txt", 1000 * other(SYNC_S))
    result = run(recording, edges, "--out", tmp_path / "out")
    assert (result.exit_code, "check their unit" in result.output) == (2, True)
    assert not (tmp_path / "out").exists()
    assert run(recording, edges, "--time-unit", "ms", "--out", tmp_path / "out").exit_code == 0


def test_a_recording_without_pulses_says_how_to_get_them(tmp_path):
    RecordingWriter(tmp_path / "bare", {}, SAMPLE_COLUMNS).close()
    result = run(tmp_path / "bare", saved(tmp_path / "e.txt", SYNC_S), "--out", tmp_path / "out")
    assert (result.exit_code, "set sync in the rig file" in result.output) == (2, True)


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([("", "."), ("", ","), (",", "."), (";", ","), ("\t", ","), (" ", ".")]),
    st.sampled_from(["", "Séance 12\n\n", "# exported 2024\n"]),
    st.sampled_from([("Time_s", 1), ("ONSET_MS", 1000), ("", 1)]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_a_file_as_people_save_it(tmp_path_factory, encoding, marks, title, header, newline):
    (delimiter, decimal), (name, scale) = marks, header
    rows = [["n", name]] if name else []
    rows += [[str(n), f"{scale * t:.6f}".replace(".", decimal)] for n, t in enumerate(SYNC_S)]
    text = title + "".join(delimiter.join(row[not delimiter :]) + "\n" for row in rows)
    path = tmp_path_factory.getbasetemp() / "edges.csv"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    edges = read_edges(path, "2" if delimiter and not name else None)
    assert edges.time_s == pytest.approx(SYNC_S, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("", "no column of numbers"),
        ("a,b\n1,2\n3,4\n", "--time-column one of: a, b"),
        ("1500,1\n2700,1\n3900,1\n", "several columns"),
        ("sample\n100\n200\n", "--rate"),
        ("channel,time\n1,2 s\n1,3 s\n", "'2 s' is not a number"),
        ("1.5\n2.5\nlost\n4.5\n", "line 3"),
        ("1.5.1\n2.5\n3.5\n4.5\n", "line 1"),
        ("500 ms\n2.5\n3.5\n4.5\n", "line 1"),
        ("time_ms\nlost\n2500\n3500\n4500\n", "line 2"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, text, told):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(InputError, match=told):
        read_edges(tmp_path / "e.csv")


def test_a_row_of_units_is_read(tmp_path):
    (tmp_path / "e.csv").write_text("channel,time\n-,ms\n1,500\n1,1500\n")
    assert list(read_edges(tmp_path / "e.csv").time_s) == [0.5, 1.5]


def test_a_missing_first_value_does_not_hide_the_header(tmp_path):
    (tmp_path / "e.csv").write_text("2024 session\nonset_ms\nNaN\n500\n1500\n2500\n")
    assert list(read_edges(tmp_path / "e.csv").time_s) == [0.5, 1.5, 2.5]


@pytest.fixture
def waving(tmp_path):
    """A pupil that rises by 1 every 10 s, with a blink at 10 s and a marker at 20 s."""
    with RecordingWriter(tmp_path / "in", {"subject": {"id": "m7"}}, SAMPLE_COLUMNS) as writer:
        for frame, time_s in enumerate(CAPTURE_S.tolist()):
            size = None if 300 <= frame < 306 else 3 + time_s / 10
            if not 450 <= frame < 460:
                writer.samples.add(sample_cells(Sample(time_s, size, frame), 0))
        for event in [*(Event(t, "sync", True, "", "line") for t in SYNC_S), Event(20, "marker")]:
            writer.events.add(event_cells(event, 0))
    (tmp_path / "in/exclude.csv").write_text("start_s,end_s\n30,31\n")
    return tmp_path / "in", saved(tmp_path / "e.txt", 1000 * other(SYNC_S)), "--time-unit", "ms"


def test_at_gives_a_size_for_each_time_and_invents_none(waving, tmp_path):
    own_s = np.array([7.01, 2.5, 10.1, 15.1, 30.5, 500, np.nan, 25.017])
    rows = "".join(f"{n},{time_s}\n" for n, time_s in enumerate(other(own_s)))
    (tmp_path / "frames.csv").write_text("frame,time_s\n" + rows)
    result = run(*waving, "--at", tmp_path / "frames.csv", "--out", tmp_path / "out")
    assert "3 of 8 times have a size" in result.output
    sizes = [float(cell or "nan") for cell in column(tmp_path / "out/at.csv", "pupil")]
    assert sizes == pytest.approx([3.701, 3.25, *[np.nan] * 5, 5.5017], abs=1e-5, nan_ok=True)
    result = run(*waving, "--at", saved(tmp_path / "own.txt", [5, 6]), "--out", tmp_path / "no")
    assert (result.exit_code, "None of the times" in result.output) == (2, True)
    assert not (tmp_path / "no").exists()


def test_the_aligned_folder_is_a_recording_on_either_clock(waving, tmp_path):
    out = tmp_path / "out"
    assert run(*waving, "--out", out).exit_code == 0
    for reading, clock in (None, lambda t: t), (ReadOptions(time_column="aligned_time_s"), other):
        source = read_source(out, reading=reading)
        assert (source.subject, source.trace.time_s[30]) == (
            "m7",
            pytest.approx(clock(1), abs=1e-5),
        )
        assert list(source.onsets.onset_s) == pytest.approx([clock(20)], abs=1e-5)
        assert source.trace.excluded[0][:2] == pytest.approx((clock(30), clock(31)), abs=1e-5)
    for command in ["report"], ["replay", "--profile", "human"], ["export", "--format", "bids"]:
        assert pupilbox(*command, out, "--out", tmp_path / command[0]).exit_code == 0
    flags = "--format", "bids", "--time-column", "aligned_time_s", "--out", tmp_path / "theirs"
    assert pupilbox("export", out, *flags).exit_code == 0
    exported = read_trace(next(tmp_path.glob("theirs/**/*_physio.tsv.gz")))
    assert exported.time_s[30] == pytest.approx(other(1), abs=1e-4)
    assert run(out, *waving[1:], "--out", tmp_path / "twice").exit_code == 0
    assert (tmp_path / "twice/samples.csv").read_text() == (out / "samples.csv").read_text()


@pytest.mark.parametrize("original_is_gone", [False, True])
def test_a_folder_that_the_first_release_aligned_opens(tmp_path, original_is_gone):
    stored, old = ROOT / "tests/released/stored", tmp_path / "old"
    original = shutil.copytree(stored / "live", tmp_path / "live")
    assert pupilbox("align", original, stored / "edges.txt", "--out", old).exit_code == 0
    new = read_source(old)
    (old / "recording.json").unlink()
    if original_is_gone:
        shutil.rmtree(original)
    assert read_source(old).onsets.equals(new.onsets)
    trace = read_trace(old, ReadOptions(time_column="aligned_time_s"))
    assert trace.lights[0].onset_s == pytest.approx(new.trace.lights[0].onset_s + 100)
    assert trace.unit == ("unknown" if original_is_gone else new.trace.unit)
    assert pupilbox("report", old, "--out", tmp_path / "report").exit_code == 0
