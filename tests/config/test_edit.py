import re

import pytest

from appliance.config.edit import set_values
from appliance.config.rig import Rig
from appliance.config.yaml_file import read_document
from appliance.core.errors import InputError

REST = "board: {driver: virtual}  # für Tests\noutputs:\n    peak:   3\n"
SCALE = {"camera.mm_per_px": 0.05}


@pytest.fixture
def rig(tmp_path):
    return tmp_path / "rig.yaml"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("camera:\n  mm_per_px: 1  # old\n", "camera:\n  mm_per_px: 0.05  # old\n"),
        ("Camera:\n  MM_per_px: 0,1\n", "Camera:\n  MM_per_px: 0.05\n"),
        ("camera:\n  mm_per_px:  # later\n", "camera:\n  mm_per_px: 0.05  # later\n"),
        ("camera:\n   fps: 9 # a\n\n# b\n", "camera:\n   fps: 9 # a\n   mm_per_px: 0.05\n\n# b\n"),
        ("camera:\n  gain:\n", "camera:\n  gain:\n  mm_per_px: 0.05\n"),
        ("camera: # a\n  # fps: 9\n", "camera: # a\n  mm_per_px: 0.05\n  # fps: 9\n"),
        ("camera: {fps: 9}\n", "camera: {mm_per_px: 0.05, fps: 9}\n"),
        ("camera: {}\n", "camera: {mm_per_px: 0.05}\n"),
        ("camera: null\n", "camera: {mm_per_px: 0.05}\n"),
    ],
)
def test_only_the_value_changes(rig, before, after):
    rig.write_text(f"# Rig 2\n{before}{REST}", "utf-8")
    set_values(rig, SCALE, Rig)
    assert rig.read_text("utf-8") == f"# Rig 2\n{after}{REST}"


def test_a_list_replaces_a_block(rig):
    rig.write_text(f"camera:\n  roi: # eye\n  - 0\n  - 0\n  - 20\n  - 20\n# end\n{REST}", "utf-8")
    set_values(rig, {"camera.roi": (1, 2, 30, 40)}, Rig)
    assert rig.read_text("utf-8") == f"camera:\n  roi: [1, 2, 30, 40] # eye\n# end\n{REST}"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_keeps_its_text_and_line_ends(rig, encoding):
    rig.write_bytes(REST.strip().replace("\n", "\r\n").encode(encoding))
    set_values(rig, SCALE, Rig)
    assert rig.read_bytes().decode() == f"{REST}camera:\n  mm_per_px: 0.05\n".replace("\n", "\r\n")


def test_a_link_and_the_permissions_stay(rig, tmp_path):
    rig.write_text(REST, "utf-8")
    rig.chmod(0o640)
    (link := tmp_path / "link.yaml").symlink_to(rig)
    set_values(link, SCALE, Rig)
    assert (link.is_symlink(), rig.stat().st_mode & 0o777) == (True, 0o640)
    assert "0.05" in rig.read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "value", "words"),
    [("", -1, "greater than 0"), ("camera:\n  mm_per_px: &a 2\n  fps: *a\n", 1, "by hand")],
)
def test_a_refused_edit_leaves_the_file_and_nothing_else(rig, text, value, words):
    rig.write_text(text + REST, "utf-8")
    with pytest.raises(InputError, match=words):
        set_values(rig, {"camera.mm_per_px": value}, Rig)
    assert (rig.read_text("utf-8"), list(rig.parent.iterdir())) == (text + REST, [rig])


CIRCLES = """\
camera:
  erase: # distractors
    # seen since May
    - [1, 1, 5]  # whisker
    - - 2  # head post
      - 2
      - 5
    - [3, 3, 5]  # glint
  fps: 9
"""


def test_each_comment_in_a_list_stays_with_its_item(rig):
    rig.write_text(CIRCLES + REST, "utf-8")
    set_values(rig, {"camera.erase": [(1.0, 1.0, 5.0), (3, 3, 5), (4, 4, 5)]}, Rig)
    assert rig.read_text("utf-8").splitlines()[1:8] == [
        "  erase: # distractors",
        "    # seen since May",
        "    - [1.0, 1.0, 5.0]  # whisker",
        "    - [3, 3, 5]  # glint",
        "    - [4, 4, 5]",
        "    # head post",
        "  fps: 9",
    ]


@pytest.mark.parametrize(
    ("text", "key", "values"),
    [
        (CIRCLES, "erase", [[], [[9, 9, 9]]]),
        ("camera:\n  erase: [ # a\n    [1, 1, 5], # b\n  ] # c\n", "erase", [[], [[9, 9, 9]]]),
        (
            "camera:\n  roi:\n  - 0 # x\n  - 0 # y\n  - 20\n  - 20 # h\n",
            "roi",
            [None, [1, 2, 30, 40]],
        ),
        ("camera:\n  roi: [0, 0, # corner\n    20, 20]\n", "roi", [None, [1, 2, 30, 40]]),
        ("camera: {roi: [0, 0, # corner\n    20, 20], fps: 9}\n", "roi", [None, [1, 2, 30, 40]]),
    ],
)
def test_no_comment_in_a_list_is_ever_lost(rig, text, key, values):
    for value in values:
        rig.write_text(text + REST, "utf-8")
        set_values(rig, {f"camera.{key}": value}, Rig)
        assert read_document(rig).values["camera"][key] == value
        kept, had = (re.findall("#.*", one) for one in (rig.read_text("utf-8"), text + REST))
        assert sorted(kept) == sorted(had)
