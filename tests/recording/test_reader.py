"""A recording is checked against its own counts, and opens after a rename or a spreadsheet."""

import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from appliance.config.yoked import fired_times_s
from appliance.core.errors import InputError
from appliance.core.events import Event, Sample
from appliance.recording import format as layout
from appliance.recording.reader import read_recording, read_series
from appliance.recording.trace import ReadOptions, read_trace
from appliance.recording.writer import RecordingWriter
from tests.recording.laboratories import wave
from tests.support import pupilbox

TIME_S = np.arange(400) / 20
SIZES = wave(TIME_S + 0.01)


def record(folder, columns=()):
    with RecordingWriter(folder, {"command": "run"}, (*layout.SAMPLE_COLUMNS, *columns)) as writer:
        for frame, (time_s, size) in enumerate(zip(TIME_S, SIZES.tolist(), strict=True)):
            more = ["0.25", "blink"][: len(columns)]
            writer.samples.add(layout.sample_cells(Sample(time_s, size, frame), 0) + more)
        for time_s, text in (5, " =2+2"), (9.5, 'a; "b", 1.5'):
            writer.events.add(layout.event_cells(Event(time_s, "marker", detail=text), 0))
    return folder


@pytest.mark.parametrize(
    "command",
    [
        ["report"],
        ["replay", "--profile", "human"],
        ["export", "--format", "bids", "--subject", "a"],
    ],
)
def test_a_cut_copy_says_what_is_missing(tmp_path, caplog, command):
    path = record(tmp_path / "in") / "samples.csv"
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:201]) + lines[201][:20])
    result = pupilbox(command[0], path.parent, *command[1:], "--out", tmp_path / "out")
    said = "samples.csv has 200 whole rows, but 400 were recorded"
    assert result.exit_code == 0
    assert said in result.output + caplog.text
    if command == ["report"]:
        page = (tmp_path / "out/report.html").read_text()
        assert said in page
        assert "Yes." not in page


@settings(max_examples=20)
@given(st.integers(2, 300))
def test_no_cut_gives_a_wrong_size(tmp_path_factory, cut):
    path = record(tmp_path_factory.mktemp("cut")) / "samples.csv"
    path.write_bytes(path.read_bytes()[:-cut])
    trace, recording = read_trace(path), read_recording(path.parent)
    for sizes, notes in (trace.pupil, trace.notes), (recording.samples.pupil, recording.notes):
        assert list(sizes) == pytest.approx(SIZES[: len(sizes)], rel=1e-13)
        assert len(sizes) == 400 or f"has {len(sizes)} whole rows, but 400" in notes[0]


def test_lost_events_are_counted_too(tmp_path):
    path = record(tmp_path) / "events.csv"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:2]))
    for notes in read_trace(tmp_path).notes, read_series(tmp_path).notes:
        assert "events.csv has 1 whole rows, but 2 were recorded" in notes[0]
    with pytest.raises(ValueError, match="has 1 whole rows, but 2 were recorded"):
        fired_times_s(tmp_path)


def test_a_folder_that_is_renamed_while_it_is_written_is_whole(tmp_path):
    with RecordingWriter(tmp_path / "old", {}, layout.SAMPLE_COLUMNS) as writer:
        writer.samples.add(layout.sample_cells(Sample(0, 4.0), 0))
        (tmp_path / "old").rename(tmp_path / "new")
        writer.sync()
        writer.samples.add(layout.sample_cells(Sample(1, 5.0), 0))
    found = read_recording(tmp_path / "new")
    assert (list(found.samples.pupil), found.notes, writer.folder) == ([4, 5], (), tmp_path / "new")
    assert not (tmp_path / "old").exists()


def test_a_european_spreadsheet_changes_nothing(tmp_path):
    before = read_recording(record(tmp_path, ("confidence", "problem")))
    assert list(before.events.detail) == [" =2+2", 'a; "b", 1.5']
    for path in tmp_path.glob("*.csv"):
        rows = list(csv.reader(path.read_text().splitlines()))
        with path.open("w", encoding="utf-8-sig", newline="") as file:
            commas = ([c if " " in c else c.replace(".", ",") for c in row] for row in rows)
            csv.writer(file, delimiter=";").writerows(commas)
    after = read_series(tmp_path)
    pd.testing.assert_frame_equal(after.samples, before.samples)
    pd.testing.assert_frame_equal(after.events, before.events)
    assert after.notes == ()


def test_chosen_columns_may_be_small_and_unknown_ones_text(tmp_path):
    record(tmp_path, ("confidence", "remark"))
    assert list(read_series(tmp_path, ["absent"]).samples) == list(layout.SAMPLE_COLUMNS)
    small = read_series(tmp_path, small=True).samples
    kinds = ["float64", "int64", "int8", "float64", "float32", "category"]
    assert (list(small.dtypes.astype(str)), list(small.pupil)) == (kinds, list(SIZES))


def test_excluded_spans_are_lost_to_analyses_and_kept_in_the_file(tmp_path):
    before = (record(tmp_path) / "samples.csv").read_bytes()
    (tmp_path / "Exclude.csv").write_text("Start (s);End (s);Reason\n1;1,2;grooming\n")
    for sizes in read_trace(tmp_path).pupil, read_series(tmp_path).samples.pupil:
        assert list(np.flatnonzero(np.isnan(sizes))) == [20, 21, 22, 23, 24]
    whole = read_trace(tmp_path, ReadOptions(as_recorded=True))
    assert (list(whole.pupil), whole.excluded) == (list(SIZES), ((1, 1.2, "grooming"),))
    assert (tmp_path / "samples.csv").read_bytes() == before
    for row, words in ("3,2", "ends before it starts"), ("1000,1200", "outside the recording"):
        (tmp_path / "Exclude.csv").write_text(f"start_s,end_s\n{row}\n")
        with pytest.raises(InputError, match=f"line 2.*{words}"):
            read_trace(tmp_path)
