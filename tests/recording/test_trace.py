import numpy as np
import pytest

from appliance.errors import InputError
from appliance.recording.trace import read_trace

CLEAN = "time_s,pupil\n10.0,3.5\n10.5,\n11.0,0\n11.5,4.25\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        ("Maus 7, Tag 2 (früh)\n\n" + CLEAN.upper() + ",\n", "cp1252"),
    ],
)
def test_a_table_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    trace = read_trace(tmp_path / "t.csv")
    assert list(trace.time_s) == [10, 10.5, 11, 11.5]
    np.testing.assert_array_equal(trace.pupil, [3.5, np.nan, np.nan, 4.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "time_s"),
        (CLEAN + "11.0,4\n", "line 6"),
        (CLEAN + "12,big\n", "line 6: 'big'"),
        ("time_s,pupil\n1,0\n", "no valid sample"),
    ],
)
def test_a_wrong_table_names_the_cause(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_trace(tmp_path / "t.csv")
