import os

import pytest

from appliance.core.atomic import replacing, write_whole


def test_the_content_is_on_disk_before_it_has_the_name(tmp_path, monkeypatch):
    path, seen = tmp_path / "dose.json", []
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", lambda descriptor: seen.append(path.read_text()))
    write_whole(path, b"new")
    assert seen == ["old", "new"]  # the file, and then its folder


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def write_half():
        with replacing(tmp_path / "rig.yaml") as draft:
            draft.write_text("ha")
            raise OSError("disk full")

    (tmp_path / "rig.yaml").write_text("old")
    with pytest.raises(OSError, match="disk full"):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
