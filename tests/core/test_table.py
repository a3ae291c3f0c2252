"""The one reader of tables."""

import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.core import workbook
from appliance.core.cells import as_cell, from_cell
from appliance.core.columns import read_columns
from appliance.core.errors import InputError
from appliance.light.spectra_files import read_spectrum
from appliance.recording.edge_file import read_edges
from appliance.recording.trace import read_trace


def requests(path, **more):
    return read_columns(path, "table of requests", ("time_s", "kind"), ("timeout_s",), **more)


def workbook_of(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@given(
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Séance 2\n\n", "sep=;\n", "# time_s of each kind\n"]),
    header=st.sampled_from(
        [
            ("time_s/kind/timeout_s", 1),
            ("Time (s)/KIND/Timeout", 1),
            ("time_ms/kind/timeoutMs", 1000),
            ("time/kind/timeout\n[ms]/-/ms", 1000),
            ("time_s/kind/timeout_s\ns//s", 1),
        ]
    ),
)
def test_a_table_reads_alike_however_it_was_saved(tmp_path_factory, marks, encoding, title, header):
    names, scale = header
    text = f"{names}\n{1.5 * scale}/peak/{0.25 * scale}\n//\n{4.0 * scale}/ trough /\n"
    path = tmp_path_factory.getbasetemp() / "requests.csv"
    path.write_text(title + text.replace(".", marks[1]).replace("/", marks[0]), encoding)
    table = requests(path)
    assert (list(table["time_s"]), list(table["kind"])) == ([1.5, 4], ["peak", "trough"])
    np.testing.assert_array_equal(table["timeout_s"], [0.25, np.nan])


def test_other_columns_are_named_or_kept_and_a_name_may_start_with_a_hash(tmp_path):
    (path := tmp_path / "t.csv").write_text("kind,t,Note\n# none yet\n#12,1,007\n")
    aliases = {"time_s": ["t"]}
    assert requests(path, aliases=aliases).unread == ["Note"]
    table = requests(path, aliases=aliases, others=True)
    assert (list(table["kind"]), list(table["Note"]), table.lines[0]) == (["#12"], ["007"], 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "no table of requests: it needs a header row with time_s, kind"),
        ("time_s,kind\n1,a\n,b\n", "line 3: time_s is empty"),
        ("time_s,kind\n#DIV/0!,a\n", "line 2: '#DIV/0!' is not a number"),
        ("time_s,kind\n#¡VALOR!,a\n", "line 2"),
        ("kind,time_s\na,1\nb,2\nTotal,3\n", "line 4: the last row is a total"),
        ("time,kind\nmin,\n1,a\n", "the unit 'min'"),
        ("time_s,kind\nms,\n1,a\n", "the unit 'ms'"),
        ("time_s,kind\n" + "1,a\n" * 2000, "limit"),
    ],
)
def test_a_wrong_table_names_the_cause(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        requests(tmp_path / "t.csv", limit_rows=1000)


def test_every_kind_of_table_may_be_a_workbook(tmp_path, caplog):
    rows = [["My, requests"], [], ["time_s", "kind"], [0.1 + 0.2, 'a "b"\nc'], [2, 7]]
    table = requests(workbook_of(tmp_path / "a.xlsx", Notes=[["Day 2"]], Plan=rows))
    assert table["time_s"] == pytest.approx([0.3, 2], abs=1e-15)
    assert (list(table["kind"]), list(table.lines)) == (['a "b" c', "7"], [4, 5])
    assert "Of the sheets Notes, Plan, Plan was read" in caplog.text
    day = datetime.date(2024, 1, 2)
    rows = [["day", "time", "pupil"], [None, "ms", "mm"], [day, 0, 3.5], [day, 20, None]]
    trace = read_trace(workbook_of(tmp_path / "b.xlsx", Sheet=rows))
    assert (list(trace.time_s), trace.pupil[0], trace.unit) == ([0, 0.02], 3.5, "mm")
    edges = read_edges(workbook_of(tmp_path / "c.xlsx", Sheet=[[1.5], [2.5]]))
    assert list(edges.time_s) == [1.5, 2.5]
    rows = [["Wavelength", "E"], ["nm", "mW/m2/nm"], *([nm, 2] for nm in range(380, 781, 5))]
    spectrum = workbook_of(tmp_path / "d.xlsx", Sheet=rows)
    np.testing.assert_allclose(read_spectrum(spectrum, "mW/m2/nm", None), 0.002)
    with pytest.raises(InputError, match="Give --unit mW/m2/nm"):
        read_spectrum(spectrum, "W/m2/nm", None)


def test_a_workbook_that_is_too_large_is_refused_unopened(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "LIMIT_MB", 0.001)
    with pytest.raises(InputError, match="unpacks to over"):
        requests(workbook_of(tmp_path / "a.xlsx", Sheet=[["time_s", "kind"]]))


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("#DIV/0!\n2.5\n3.5\n", 1),
        ("time_s\n#DIV/0!\n2.5\n3.5\n", 2),
        ("time_s,code\n#WERT!,1\n2.5,1\n3.5,1\n", 2),
        ("time_s;code\n1,5;1\n#Name?;1\n3,5;1\n", 3),
    ],
)
def test_a_spreadsheets_error_among_edges_is_never_skipped(tmp_path, text, line):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(InputError, match=f"line {line}: '#"):
        read_edges(tmp_path / "e.csv")


@given(st.text(" \t\u00a0\u3000", max_size=3), st.sampled_from("=+-@"), st.text("a2+'"))
def test_no_space_hides_a_formula(spaces, start, rest):
    cell = as_cell(text := spaces + start + rest)
    assert (cell[0], from_cell(cell)) == ("'", text)


def test_text_that_looks_alike_is_read_alike_but_a_path_is_kept(tmp_path):
    path, typed = tmp_path / "table.csv", ["go\u00a0café", "go\u202fcafe\u0301", "go café"]
    path.write_text("kind,file\n" + "".join(f"{one},{one}\n" for one in typed), encoding="utf-8")
    table = read_columns(path, "table", ("kind", "file"), paths=("file",))
    assert (list(table["kind"]), list(table["file"])) == (["go café"] * 3, typed)


@pytest.mark.parametrize(
    ("row", "fix"),
    [("soon,peak,2", "Correct it or remove the row."), ("1,peak,soon", "Correct or empty it.")],
)
def test_only_an_optional_cell_is_offered_to_be_emptied(tmp_path, row, fix):
    (path := tmp_path / "table.csv").write_text(f"time_s,kind,timeout_s\n1,peak,2\n{row}\n")
    with pytest.raises(InputError) as refusal:
        requests(path)
    assert str(refusal.value) == f"{path}, line 3: 'soon' is not a number. {fix}"
