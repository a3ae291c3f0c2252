"""The data disk goes away, and the card shows through at the same path."""

import pytest

from appliance.core.errors import InputError
from appliance.daemon.disk import Mounts
from appliance.recording.reader import read_recording
from tests.daemon.testbed import Bed

ROOT = "/dev/mmcblk0p2 / ext4 rw 0 0\n"


def table(point):
    return f"{ROOT}/dev/sda1 {point} ext4 rw 0 0\n".replace("my disk", r"my\040disk")


def test_an_unmounted_disk_is_a_fault_and_nothing_goes_to_the_card(clock, tmp_path, monkeypatch):
    bed, mounted = Bed(clock, tmp_path, monkeypatch), tmp_path / "mounts"
    disk, call = bed.daemon.recordings.disk, bed.daemon.commands.call
    disk.mounts = Mounts(mounted, tmp_path / "no fstab")
    mounted.write_text(table(tmp_path / "data"))
    with bed:
        assert bed.fires_again()
        mounted.write_text(ROOT)
        disk.check_room()
        assert "not mounted" in bed.daemon.status()["faults"]["recording"]
        assert not bed.run(3)
        assert not call("record_stop", {})["complete"]
        with pytest.raises(InputError, match="not mounted"):
            call("record_start", {})
        assert "Mount it again" in bed.daemon.status()["faults"]["disk"]
        assert len(list((tmp_path / "data").iterdir())) == 1
        mounted.write_text(table(tmp_path / "data"))
        bed.record_and_arm()
        assert bed.fires_again()
        assert not bed.daemon.status()["faults"]
    assert [read_recording(one).header["complete"] for one in bed.folders] == [False, True]


def test_a_disk_in_fstab_is_missed_from_the_start_and_through_a_link(tmp_path):
    mounted, planned, point = tmp_path / "mounts", tmp_path / "fstab", tmp_path / "my disk"
    mounted.write_text(ROOT)
    planned.write_text(f"#/dev/sdb1 {tmp_path} ext4\n\n/swapfile none swap\n{table(point)}")
    (tmp_path / "link").symlink_to(point / "recordings")
    mounts = Mounts(mounted, planned)
    assert mounts.problem(tmp_path / "link" / "m12") == f"the disk at {point} is not mounted"
    assert mounts.problem(tmp_path / "my disk 2") == ""
    mounted.write_text(table(point))
    assert mounts.problem(tmp_path / "link") == ""
